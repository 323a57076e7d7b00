// Builds one region of the approximate Voronoi diagram.
#pragma once
#include "construct/cell_tree.hpp"
#include "search/segment.hpp"

namespace annstore {

enum Convexify { CONVEXIFY_NEVER, CONVEXIFY_WHERE_FASTER, CONVEXIFY_ALWAYS };

struct DiagramSettings {
    double eps;
    int leaf_cap;
    int convexify;
    int empty_levels;  // how often a cell that holds no site may be halved before it becomes a search leaf
    bool complete;     // refuse rather than leave a search leaf
    bool take_all;     // every site is a candidate, with no walk to choose among them
    size_t max_candidates;
    // The budget: the base, and the rate for each candidate.
    int64_t base_work, work_each, base_witnesses, witnesses_each;
};

DiagramPart build_region(std::shared_ptr<Metric> metric, Host& host, const Segment& segment, const Cell& cell,
                         const DiagramSettings& settings, Records& out);

// Puts regions under the cuts that made them: a complete binary tree, stored level by level.
DiagramPart join_regions(int dim, const std::vector<int>& axes, const std::vector<double>& cuts,
                         const std::vector<DiagramPart>& regions, Records& out);

}  // namespace annstore
