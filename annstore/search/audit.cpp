#include "search/audit.hpp"

namespace annstore {
namespace {

class Audit {
public:
    Census census;

    Audit(const Metric& metric, Host& host, uint32_t segment, int64_t records)
        : metric(metric), host(host), segment(segment), guard(segment, records) {}

    // Returns the least id beneath the node, and lowers `floors` to its sites'.
    int64_t tree(uint64_t node, int depth, const double* twin, std::vector<double>& floors) {
        Decoded record = open(node, depth, TREE_LEAF, TREE_BRANCH);
        if (record.kind == TREE_LEAF) return tree_leaf(node, record.leaf, twin, floors);
        const TreeBranchRecord& branch = record.tree;
        if (!twin && !branch.twin.empty()) twin = branch.twin.data();
        if (twin && !branch.twin.empty() && !same_site(twin, branch.twin.data()))
            fail(node, "its sites are not all the same");
        std::vector<int> depths = exit_depths(node, branch, depth);
        for (int j = 0; j < branch.count(); j++) {
            std::vector<double> found(metric.floor_width, INF);
            if (tree(branch.children[j], depths[j], twin, found) != branch.least_ids[j])
                fail(node, "a child's least id is wrong");
            const double* claimed = &branch.summaries[size_t(j) * metric.summary_width()];
            for (int k = 0; k < metric.floor_width; k++) {
                // Derived columns may round differently on another machine.
                if (claimed[k] > found[k] + 1e-12 * std::abs(found[k]))
                    fail(node, "a site lies outside its node's bounds");
                floors[k] = least(floors[k], found[k]);
            }
        }
        return *std::min_element(branch.least_ids.begin(), branch.least_ids.end());
    }

    void diagram(uint64_t node, int depth) {
        if (node == SEARCH_LEAF) {
            census.search_leaves++, census.leaves++;
            census.depth = greatest<int64_t>(census.depth, depth);
            return;
        }
        Decoded record = open(node, depth, CELL_LEAF, CELL_BRANCH);
        if (record.kind == CELL_LEAF) {
            census.planes += record.leaf.plain + record.leaf.planes.count();
            return;
        }
        const std::vector<Step>& steps = record.cells.steps;
        std::vector<int> depths(2 * steps.size() + 1, depth);
        for (size_t i = 0; i < steps.size(); i++)
            depths[steps[i].next[0]] = depths[steps[i].next[1]] = depths[i] + 1;
        for (size_t j = 0; j <= steps.size(); j++)
            diagram(record.cells.children[j], depths[steps.size() + j]);
    }

private:
    const Metric& metric;
    Host& host;
    uint32_t segment;
    WalkGuard guard;

    [[noreturn]] void fail(uint64_t node, const char* fault) const { throw_damaged(segment, node, fault); }
    bool same_site(const double* a, const double* b) const { return std::equal(a, a + metric.stored, b); }

    Decoded open(uint64_t node, int depth, NodeKind leaf_kind, NodeKind branch_kind) {
        guard.enter(node, depth);
        host.tick(64);
        Decoded record;
        read_record(host, metric, segment, node, record);
        guard.expect(record.kind == leaf_kind || record.kind == branch_kind, node);
        census.records++;
        if (record.kind == leaf_kind) {
            census.leaves++;
            census.sites += record.leaf.count();
            census.depth = greatest<int64_t>(census.depth, depth);
        }
        return record;
    }

    int64_t tree_leaf(uint64_t node, const LeafRecord& leaf, const double* twin,
                      std::vector<double>& floors) {
        std::vector<double> own(metric.floor_width);
        for (int j = 0; j < leaf.count(); j++) {
            const double* row = &leaf.rows[size_t(j) * metric.width];
            if (twin && !same_site(twin, row))
                fail(node, "a site differs from the one that its parent says it copies");
            metric.floors(row, own.data());
            for (int k = 0; k < metric.floor_width; k++) floors[k] = least(floors[k], own[k]);
            census.digest += pair_digest(leaf.ids[j], node);
        }
        return *std::min_element(leaf.ids.begin(), leaf.ids.end());
    }

    std::vector<int> exit_depths(uint64_t node, const TreeBranchRecord& branch, int depth) {
        std::vector<int> depths, pending{depth};
        for (uint64_t codes = branch.shape; !pending.empty(); codes >>= 2) {
            int at = pending.back();
            pending.pop_back();
            census.shrinks += (codes & 3) == TreeBranchRecord::SHRINK;
            if ((codes & 3) == TreeBranchRecord::EXIT) depths.push_back(at);
            else pending.insert(pending.end(), 2, at + 1);
        }
        if (int(depths.size()) != branch.count()) fail(node, "its shape does not match its children");
        return depths;
    }
};

}  // namespace

Census audit_tree(const Metric& metric, Host& host, const Segment& segment) {
    Audit audit(metric, host, segment.number, segment.tree_records);
    std::vector<double> floors(metric.floor_width, INF);
    audit.tree(segment.tree_root, 0, nullptr, floors);
    return audit.census;
}

Census audit_diagram(const Metric& metric, Host& host, const Segment& segment) {
    Audit audit(metric, host, segment.number, segment.diagram_records);
    for (uint64_t root : segment.charts) audit.diagram(root, 0);
    return audit.census;
}

}  // namespace annstore
