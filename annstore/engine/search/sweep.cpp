#include "search/sweep.hpp"

#include "search/bounding.hpp"

namespace annstore {

void Sweep::finish(const Segment& segment) {
    constexpr size_t GROUP = 512;
    Group all;
    all.reserve(stragglers.size());
    for (Straggler& straggler : stragglers) all.push_back(&straggler);
    std::sort(all.begin(), all.end(), [](Straggler* a, Straggler* b) {
        return std::pair(a->root, a->scanned[0]) < std::pair(b->root, b->scanned[0]);
    });
    segment_number = segment.number;
    for (size_t first = 0, end = 0; first < all.size(); first = end) {
        const uint64_t root = all[first]->root;
        while (end < least(first + GROUP, all.size()) && all[end]->root == root) end++;
        guard = WalkGuard(segment.number, segment.tree_records);
        visit(cursor.link_to(segment.number, root), Group(all.data() + first, all.data() + end), 0);
    }
    stragglers.clear();
}

// Each `visit` says why the subtree is dead, if it turns out to be.
Sweep::Death Sweep::visit(Link& link, const Group& group, int depth) {
    guard.enter(link.id, depth);
    cursor.host.tick(int64_t(group.size()));
    Node* node = cursor.follow(segment_number, link);
    if (node->kind == NodeKind::TREE_BRANCH)
        return visit_branch(link.id, *static_cast<TreeBranch*>(node), group, depth);
    const HeldLeaf leaf = cursor.hold(*node, NodeKind::TREE_LEAF, segment_number, link.id);
    return visit_leaf(link.id, *leaf, group);
}

Sweep::Death Sweep::visit_leaf(uint64_t node, const Leaf& leaf, const Group& group) {
    if (Death death = qualifier.why_dead(leaf)) return death;
    cursor.note_use(leaf);
    seekers.resize(group.size());
    Seeker* end = seekers.data();
    for (const Straggler* straggler : group)
        if (!straggler->has_scanned(node)) *end++ = {straggler->query, straggler->best};
    seekers.resize(end - seekers.data());
    scanner.scan_together(leaf, seekers);
    return {};
}

Sweep::Death Sweep::visit_branch(uint64_t node, TreeBranch& branch, const Group& group, int depth) {
    std::vector<double> bounds(group.size() * FANOUT);
    const uint32_t living = living_children(qualifier, node, branch);
    for (size_t i = 0; i < group.size(); i++)
        bound_children(cursor.geometry, branch, group[i]->query, &bounds[i * FANOUT]);

    // The branch may be gone once the cache renews.
    const int count = branch.count;
    const int renewals = cursor.renewals;
    uint64_t children[FANOUT];
    int64_t least_ids[FANOUT];
    auto skips = [&](size_t i, int j) { return group[i]->best->skips(bounds[i * FANOUT + j], least_ids[j]); };
    for (int j = 0; j < count; j++) {
        children[j] = branch.links[j].id;
        least_ids[j] = branch.least_ids[j];
        if (!(living >> j & 1) || cursor.find(branch.links[j])) continue;
        size_t i = 0;
        while (i < group.size() && skips(i, j)) i++;
        if (i < group.size()) cursor.want(branch.links[j]);
    }
    cursor.fetch(segment_number);

    Death whole;
    Group going;
    for (int j = 0; j < count; j++) {
        if (!(living >> j & 1)) continue;
        going.resize(group.size());
        size_t size = 0;
        for (size_t i = 0; i < group.size(); i++) {
            going[size] = group[i];
            size += !skips(i, j);
        }
        going.resize(size);
        if (!size) continue;
        cursor.renew();
        Link& child =
            renewals == cursor.renewals ? branch.links[j] : cursor.link_to(segment_number, children[j]);
        Death death = visit(child, going, depth + 1);
        if (death && qualifier.note_dead(node, count, j, *death)) whole = death;
    }
    return whole;
}

}  // namespace annstore
