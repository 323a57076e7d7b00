// Scans leaves of either tree for one call, and counts the work.
#pragma once
#include <unordered_map>

#include "search/decoded.hpp"

namespace annstore {

struct Effort {
    int64_t leaves = 0;
    int64_t planes = 0;
    int64_t evaluations = 0;
    int64_t tree_searches = 0;
    int64_t approximations = 0;  // thinned leaves, and searches that came to prune by eps
};

class LeafScanner {
public:
    Effort effort;
    // That many leading columns are remembered of each site that enters a result. The cache must keep sites.
    const int result_width;

    LeafScanner(const Geometry& geometry, int result_width)
        : result_width(result_width), geometry(geometry) {}

    void scan(const Leaf& leaf, Query query, Nearest& best) {
        effort.leaves++;
        effort.planes += leaf.block.count;
        if (leaf.planes || result_width) return scan_in_full(leaf, query, best);
        geometry.scan(leaf.block, query, best);
    }

    void scan_together(const Leaf& leaf, const std::vector<Seeker>& seekers);

    void remember(const Leaf& leaf, int slot);
    void copy_columns(int64_t id, double* out) const;
    void forget_columns() {
        if (!result_width) return;
        starts.clear();
        remembered.clear();
    }

private:
    const Geometry& geometry;
    std::vector<int> entered;
    std::vector<double> remembered;
    std::unordered_map<int64_t, size_t> starts;  // of each id's columns in that

    void scan_in_full(const Leaf& leaf, Query query, Nearest& best);
};

}  // namespace annstore
