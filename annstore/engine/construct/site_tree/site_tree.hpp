// Builds the balanced box-decomposition tree over the sites.
#pragma once
#include <functional>

#include "base/host.hpp"
#include "construct/site_tree/partition.hpp"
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
    int64_t sites = 0;
    uint64_t first_leaf = UINT64_MAX;
    std::vector<double> extremes;
};

// Its summary is of the leaf's own sites.
Subtree write_site_leaf(const Geometry& geometry, const LeafRecord& leaf, RecordWriter& out);

// Writes a binary tree's records, children first. The root is the first node.
Subtree write_site_tree(const Layout& layout, std::vector<SiteNode>& nodes, RecordWriter& out,
                        const std::function<Subtree(const SiteNode&)>& write_leaf,
                        const std::function<Site(const SiteNode&)>& central_site);

// `leaf_of` receives the node ID of each site's leaf.
Subtree build_site_tree(const Geometry& geometry, Host& host, const int64_t* ids, SiteTable sites, int count,
                        RecordWriter& out, int64_t* leaf_of);

// Puts a balanced tree of splits over neighbouring regions' trees.
Subtree join_site_trees(const Layout& layout, const std::vector<Subtree>& regions, RecordWriter& out);

}  // namespace annstore
