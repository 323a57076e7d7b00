#include "construct/site_tree/site_tree.hpp"

#include "construct/site_tree/record_roots.hpp"

namespace annstore {
namespace {

Subtree empty_subtree(const Layout& layout) {
    Subtree empty;
    empty.summary.assign(layout.summary_width(), INF);
    empty.extremes.resize(layout.extremes_width());
    return empty;
}

void include_floors(const Layout& layout, const double* floors, int64_t id, Subtree& whole) {
    for (int k = 0; k < layout.floor_width; k++) whole.summary[k] = least(whole.summary[k], floors[k]);
    whole.least_id = least(whole.least_id, id);
}

struct TreeWriter {
    const Layout& layout;
    std::vector<SiteNode>& nodes;
    RecordWriter& out;
    const std::function<Subtree(const SiteNode&)>& write_leaf;
    const std::function<Site(const SiteNode&)>& central_site;

    Subtree write(const SiteNode& node) {
        Subtree whole = node.is_leaf() ? write_leaf(node) : write_branch(node);
        if (layout.has_anchor)
            std::copy_n(central_site(node).numbers, layout.site_width, &whole.summary[layout.anchor().first]);
        return whole;
    }

    Subtree write_branch(const SiteNode& node) {
        Subtree whole = empty_subtree(layout);
        TreeBranchRecord branch;
        int packed = 0;
        pack(node, 0, branch, packed, whole);
        if (node.is_one_site) {
            const double* twin = central_site(node).numbers;
            branch.twin.assign(twin, twin + layout.site_width);
        }
        whole.root = out.add(branch);
        return whole;
    }

    // Adds a node to the branch, as part of its shape or as a child.
    void pack(const SiteNode& node, int depth, TreeBranchRecord& branch, int& packed, Subtree& whole) {
        bool is_child = node.is_leaf() || (depth && node.starts_record);
        uint64_t code = node.is_shrink ? TreeBranchRecord::SHRINK : TreeBranchRecord::SPLIT;
        if (is_child) code = TreeBranchRecord::EXIT;
        branch.shape |= code << 2 * packed;
        packed++;
        if (!is_child) {
            whole.shrinks += node.is_shrink;
            for (int child : node.child) pack(nodes[child], depth + 1, branch, packed, whole);
            return;
        }
        Subtree part = write(node);
        branch.children.push_back({part.root, part.leaves > 1});
        branch.least_ids.push_back(part.least_id);
        branch.summaries.insert(branch.summaries.end(), part.summary.begin(), part.summary.end());
        include_floors(layout, part.summary.data(), part.least_id, whole);
        branch.contents.push_back({part.sites, part.first_leaf});
        branch.extremes.insert(branch.extremes.end(), part.extremes.begin(), part.extremes.end());
        for (int k = 0; k < layout.extremes_width(); k++)
            whole.extremes[k] = greatest(whole.extremes[k], part.extremes[k]);
        whole.sites += part.sites;
        whole.first_leaf = least(whole.first_leaf, part.first_leaf);
        whole.depth = greatest(whole.depth, depth + part.depth);
        whole.leaves += part.leaves;
        whole.shrinks += part.shrinks;
    }
};

int halve_evenly(std::vector<SiteNode>& nodes, int begin, int end) {
    int at = int(nodes.size());
    nodes.push_back({begin, end});
    if (end - begin == 1) return at;
    int first = halve_evenly(nodes, begin, (begin + end) / 2);
    int second = halve_evenly(nodes, (begin + end) / 2, end);
    nodes[at].child[0] = first;
    nodes[at].child[1] = second;
    return at;
}

}  // namespace

Subtree write_site_leaf(const Geometry& geometry, const LeafRecord& leaf, RecordWriter& out) {
    const Layout& layout = geometry.layout();
    const SiteTable sites{leaf.sites.data(), layout.site_width};
    Subtree whole = empty_subtree(layout);
    whole.root = out.add(leaf);
    whole.leaves = 1;
    whole.sites = leaf.own;
    whole.first_leaf = whole.root;
    std::vector<double> floors(layout.floor_width);
    for (int j = 0; j < leaf.own; j++) {
        geometry.floors(sites[j], {floors.data()});
        include_floors(layout, floors.data(), leaf.ids[j], whole);
        layout.raise_extremes(sites[j], whole.extremes.data());
    }
    return whole;
}

Subtree write_site_tree(const Layout& layout, std::vector<SiteNode>& nodes, RecordWriter& out,
                        const std::function<Subtree(const SiteNode&)>& write_leaf,
                        const std::function<Site(const SiteNode&)>& central_site) {
    choose_record_roots(nodes);
    return TreeWriter{layout, nodes, out, write_leaf, central_site}.write(nodes[0]);
}

Subtree build_site_tree(const Geometry& geometry, Host& host, const int64_t* ids, SiteTable sites, int count,
                        RecordWriter& out, int64_t* leaf_of) {
    const Layout& layout = geometry.layout();
    assert(count > 0 && sites.width == layout.site_width);
    Partition partition(geometry, host, ids, sites, count);
    LeafRecord leaf;
    auto write_leaf = [&](const SiteNode& node) {
        const int* members = &partition.order[node.begin];
        const int size = node.end - node.begin;
        leaf.resize(size, sites.width);
        leaf.own = size;
        for (int j = 0; j < size; j++) {
            leaf.ids[j] = ids[members[j]];
            copy_numbers(sites[members[j]].numbers, sites.width, &leaf.sites[size_t(j) * sites.width]);
        }
        Subtree whole = write_site_leaf(geometry, leaf, out);
        for (int j = 0; j < size; j++) leaf_of[members[j]] = int64_t(whole.root);
        return whole;
    };
    auto central_site = [&](const SiteNode& node) { return partition.central_site(node); };
    return write_site_tree(layout, partition.nodes, out, write_leaf, central_site);
}

Subtree join_site_trees(const Layout& layout, const std::vector<Subtree>& regions, RecordWriter& out) {
    assert(!regions.empty());
    std::vector<SiteNode> nodes;
    halve_evenly(nodes, 0, int(regions.size()));
    auto region = [&](const SiteNode& node) { return regions[node.begin]; };
    auto central_site = [&](const SiteNode& node) {
        return Site{regions[(node.begin + node.end) / 2].summary.data() + layout.anchor().first};
    };
    return write_site_tree(layout, nodes, out, region, central_site);
}

}  // namespace annstore
