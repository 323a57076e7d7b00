// The shape of a site tree whose cuts also divide the plane into cells. The search for guests relies on
// each child's sites lying on its side of the cut, and on a branch without a cut having one place.
#pragma once
#include "construct/site_tree/partition.hpp"

namespace annstore {

// It has no shrinks. Every split leaves at most 3/4 of a node's sites, or one leaf, in either child.
class PlanarPartition {
public:
    std::vector<SiteNode> nodes;  // the root is first
    // For each node that has one. No site of its first child lies above it, and none of its second below.
    std::vector<std::optional<Cut>> cuts;
    std::vector<int> order;

    // Where they can, cuts follow the lines that halving `grid` would give, as the table of shortcuts does.
    PlanarPartition(const Geometry& geometry, Host& host, const int64_t* ids, SiteTable sites, int count,
                    int leaf_size, const Cell& grid);

private:
    struct Spot {
        double place[2];
        int site;
    };
    // Where the second child begins, and the cut's position.
    struct Split {
        int middle;
        double at;
    };

    const Geometry& geometry;
    Host& host;
    const int64_t* ids;
    const SiteTable sites;
    const int leaf_size;
    const Cell grid;
    std::vector<Spot> spots;

    int divide(int begin, int end, bool is_one_place);
    std::optional<int> longest_axis(int begin, int end) const;
    Split split_on_grid(int begin, int end, int axis);
    Split split_between(int begin, int end, int axis, int least_middle, int most_middle);
    int put_below_first(int begin, int end, Cut cut);
};

}  // namespace annstore
