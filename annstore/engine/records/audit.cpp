#include "records/audit.hpp"

#include "distances/copies.hpp"

namespace annstore {
namespace {

// Another machine's logarithms and sines may give other floors. They differ by a few steps, or by a
// few hundred through a matrix; damage that matters is far larger.
constexpr double FLOOR_DRIFT = rounding(10000);

// What a subtree's sites really have.
struct Beneath {
    std::vector<double> floors;
    std::vector<double> extremes;
    int64_t least_id = INT64_MAX;
    Contents contents;
    uint64_t last_leaf = 0;

    explicit Beneath(const Layout& layout)
        : floors(layout.floor_width, INF), extremes(layout.extremes_width()) {}

    void append(const Beneath& next) {
        include(next.floors.data(), next.least_id);
        for (size_t k = 0; k < extremes.size(); k++) extremes[k] = greatest(extremes[k], next.extremes[k]);
        contents = {contents.sites + next.contents.sites,
                    least(contents.first_leaf, next.contents.first_leaf)};
        last_leaf = next.last_leaf;
    }

    void include(const double* other_floors, int64_t id) {
        for (size_t k = 0; k < floors.size(); k++) floors[k] = least(floors[k], other_floors[k]);
        least_id = least(least_id, id);
    }
};

class Audit {
public:
    Census census;
    std::optional<uint64_t> group_key;

    Audit(const Geometry& geometry, Host& host, uint32_t segment, int64_t records)
        : geometry(geometry),
          layout(geometry.layout()),
          reader(geometry, host),
          segment(segment),
          guard(segment, records) {}

    // `twin` is the site that an ancestor says all these are, or null.
    Beneath check_tree(Child child, int depth, const double* twin) {
        const uint64_t node = child.node;
        AnyRecord record = open(child, depth, NodeKind::TREE_LEAF, NodeKind::TREE_BRANCH);
        if (record.kind == NodeKind::TREE_LEAF) return check_tree_leaf(node, record.leaf, twin);
        const TreeBranchRecord& branch = record.tree;
        if (!branch.twin.empty()) {
            if (twin && !is_same_site(twin, branch.twin.data())) fail(node, "its sites are not all the same");
            twin = branch.twin.data();
        }
        std::vector<int> depths = child_depths(node, branch, depth);
        Beneath whole(layout);
        for (int j = 0; j < branch.count(); j++) {
            Beneath found = check_tree(branch.children[j], depths[j], twin);
            if (found.least_id != branch.least_ids[j]) fail(node, "a child's least id is wrong");
            const double* claimed = &branch.summaries[size_t(j) * layout.summary_width()];
            if (!are_floors_beneath(claimed, found.floors.data(), layout.floor_width))
                fail(node, "a site lies outside its node's bounds");
            if (!branch.contents.empty()) check_contents(node, branch, j, found, whole.last_leaf);
            whole.append(found);
        }
        return whole;
    }

    void check_diagram(Child child, int depth) {
        if (child.node == SEARCH_LEAF) {
            census.search_leaves++;
            return count_leaf(depth);
        }
        AnyRecord record = open(child, depth, NodeKind::CELL_LEAF, NodeKind::CELL_BRANCH);
        if (record.kind == NodeKind::CELL_LEAF) {
            census.planes += record.leaf.scanned + record.leaf.planes.count();
            census.exact_leaves += !record.leaf.is_thinned;
            census.shared_leaves += record.leaf.own > 0;
            return;
        }
        expect_kind(child.is_branch || depth == 0, segment, child.node);
        const std::vector<Step>& steps = record.cells.steps;
        std::vector<int> depths(2 * steps.size() + 1, depth);
        for (size_t i = 0; i < steps.size(); i++)
            for (uint16_t next : steps[i].next) depths[next] = depths[i] + 1;
        for (size_t j = 0; j <= steps.size(); j++)
            check_diagram(record.cells.children[j], depths[steps.size() + j]);
    }

private:
    const Geometry& geometry;
    const Layout& layout;
    RecordReader reader;
    uint32_t segment;
    WalkGuard guard;

    [[noreturn]] void fail(uint64_t node, const char* fault) const { throw_damaged(segment, node, fault); }
    bool is_same_site(const double* a, const double* b) const { return are_twins(layout, {a}, {b}); }

    uint64_t digest_of(int64_t id, Site site) const {
        uint64_t digest = id;
        for (int k = 0; k < layout.stored_width; k++) {
            uint64_t word = 0;
            std::memcpy(&word, site.numbers + k, sizeof word);
            digest = pair_digest(int64_t(digest), word);
        }
        return digest;
    }

    void count_leaf(int depth) {
        census.leaves++;
        census.depth = greatest<int64_t>(census.depth, depth);
    }

    AnyRecord open(Child child, int depth, NodeKind leaf_kind, NodeKind branch_kind) {
        const uint64_t node = child.node;
        guard.enter(node, depth);
        AnyRecord record;
        reader.read(segment, node, leaf_kind == NodeKind::CELL_LEAF ? View::DIAGRAM : View::SITE_TREE,
                    record);
        expect_kind((record.kind == leaf_kind && !child.is_branch) || record.kind == branch_kind, segment,
                    node);
        census.records++;
        if (record.kind == leaf_kind) {
            census.sites += record.leaf.count();
            count_leaf(depth);
        }
        return record;
    }

    Beneath check_tree_leaf(uint64_t node, const LeafRecord& leaf, const double* twin) {
        SiteTable sites{leaf.sites.data(), layout.site_width};
        Beneath whole(layout);
        whole.contents = {leaf.count(), node};
        whole.last_leaf = node;
        std::vector<double> floors(layout.floor_width);
        for (int j = 0; j < leaf.count(); j++) {
            if (twin && !is_same_site(twin, sites[j].numbers))
                fail(node, "a site differs from the one that its parent says it copies");
            geometry.floors(sites[j], {floors.data()});
            whole.include(floors.data(), leaf.ids[j]);
            layout.raise_extremes(sites[j], whole.extremes.data());
            if (geometry.is_first_of_its_site(sites[j]))
                census.digest += pair_digest(leaf.ids[j], group_key.value_or(node));
            census.site_digest += digest_of(leaf.ids[j], sites[j]);
        }
        return whole;
    }

    void check_contents(uint64_t node, const TreeBranchRecord& branch, int child, const Beneath& found,
                        uint64_t leaf_before) const {
        const Contents claimed = branch.contents[child];
        if (claimed.sites != found.contents.sites) fail(node, "a child's count of sites is wrong");
        if (claimed.first_leaf != found.contents.first_leaf || (child && claimed.first_leaf <= leaf_before))
            fail(node, "a child's first leaf is wrong");
        const double* extremes = branch.extremes.data() + child * found.extremes.size();
        if (!std::equal(found.extremes.begin(), found.extremes.end(), extremes))
            fail(node, "a child's greatest weight or cost is wrong");
    }

    std::vector<int> child_depths(uint64_t node, const TreeBranchRecord& branch, int depth) {
        std::vector<int> depths;
        std::vector<int> pending{depth};
        for (uint64_t codes = branch.shape; !pending.empty(); codes >>= 2) {
            int at = pending.back();
            pending.pop_back();
            uint64_t code = codes & 3;
            census.shrinks += code == TreeBranchRecord::SHRINK;
            if (code == TreeBranchRecord::EXIT) depths.push_back(at);
            else pending.insert(pending.end(), 2, at + 1);
        }
        if (int(depths.size()) != branch.count()) fail(node, "its shape does not match its children");
        return depths;
    }
};

}  // namespace

bool are_floors_beneath(const double* claimed, const double* floors, int width) {
    for (int k = 0; k < width; k++)
        if (claimed[k] > floors[k] + FLOOR_DRIFT * magnitude(floors[k])) return false;
    return true;
}

Census audit_tree(const Geometry& geometry, Host& host, const Segment& segment) {
    Audit audit(geometry, host, segment.number, segment.tree_records);
    audit.check_tree({segment.tree_root, false}, 0, nullptr);
    return audit.census;
}

Census audit_groups(const Geometry& geometry, Host& host, const Segment& segment, const int64_t* keys,
                    const int64_t* roots, size_t count) {
    Audit audit(geometry, host, segment.number, segment.tree_records);
    for (size_t i = 0; i < count; i++) {
        audit.group_key = keys[i];
        audit.check_tree({uint64_t(roots[i]), false}, 0, nullptr);
    }
    return audit.census;
}

Census audit_diagram(const Geometry& geometry, Host& host, const Segment& segment) {
    Audit audit(geometry, host, segment.number, segment.diagram.records);
    for (uint64_t root : segment.diagram.roots) audit.check_diagram({root, false}, 0);
    return audit.census;
}

}  // namespace annstore
