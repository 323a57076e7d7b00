// Builds the BBD tree over the sites.
#pragma once
#include "search/cache.hpp"

namespace annstore {

struct Subtree {
    uint64_t root = 0;
    int64_t least_id = 0, depth = 0, leaves = 0, shrinks = 0;
    std::vector<double> summary;
};

// `rows` have their derived columns. `leaf_of` receives the node ID of each site's leaf.
Subtree build_site_tree(const Metric& metric, Host& host, const int64_t* ids, const double* rows, int count,
                        Records& out, int64_t* leaf_of);

// Puts a balanced tree of splits over neighbouring regions' trees.
Subtree join_site_trees(const Metric& metric, const std::vector<Subtree>& regions, Records& out);

}  // namespace annstore
