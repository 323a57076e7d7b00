// Builds the balanced box-decomposition tree over the sites.
#pragma once
#include "base/host.hpp"
#include "distances/geometry.hpp"
#include "records/codec.hpp"

namespace annstore {

// Written records, and what they hold.
struct Subtree {
    uint64_t root = 0;
    int64_t least_id = INT64_MAX;
    int64_t depth = 0;
    int64_t leaves = 0;
    int64_t shrinks = 0;
    std::vector<double> summary;
};

// `leaf_of` receives the node ID of each site's leaf.
Subtree build_site_tree(const Geometry& geometry, Host& host, const int64_t* ids, SiteTable sites, int count,
                        RecordWriter& out, int64_t* leaf_of);

// Puts a balanced tree of splits over neighbouring regions' trees.
Subtree join_site_trees(const Layout& layout, const std::vector<Subtree>& regions, RecordWriter& out);

}  // namespace annstore
