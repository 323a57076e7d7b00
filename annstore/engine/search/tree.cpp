#include "search/tree.hpp"

#include "numeric/lanes.hpp"
#include "search/locality.hpp"

namespace annstore {

using portable::first_lanes;
using portable::Lanes;
using portable::LANES;
using portable::least_lane;
using portable::load;
using portable::mask_within;
using portable::splat;
using portable::store;

TreeSearch::TreeSearch(Cursor& cursor, LeafScanner& scanner)
    : cursor(cursor),
      scanner(scanner),
      geometry(cursor.geometry),
      is_high_dimension(geometry.layout().dim > MAX_LOCAL_DIM) {}

void TreeSearch::turn_to(const Segment& next) {
    assert(stragglers.empty());
    if (segment != &next) root_epoch = -1;
    segment = &next;
}

inline Link& TreeSearch::root_link() {
    if (root_epoch != cursor.epoch) root = &cursor.link_to(segment->number, segment->tree_root);
    root_epoch = cursor.epoch;
    return *root;
}

// The bounds are infinite past the last child.
inline void TreeSearch::bound_children(const TreeBranch& branch, Query query, double* bounds) const {
    // Copies of one site are bounded by their exact key, so that ties are settled by id unread.
    if (branch.twin) std::fill_n(bounds, FANOUT, geometry.key(query, {branch.twin}));
    else geometry.bounds({branch.summaries}, query, bounds);
    for (int j = 0; j < FANOUT; j += LANES)
        store(bounds + j, first_lanes(load(bounds + j), branch.count - j));
}

// The nearest child, of the deepest branch on the path, that must still be opened. Null at the end.
inline Link* TreeSearch::next_child(size_t& depth, const Nearest& best) {
    while (depth) {
        Level& level = path[depth - 1];
        Lanes lowest = splat(INF);
        for (int j = 0; j < FANOUT; j += LANES) lowest = least(load(level.bounds + j), lowest);
        double bound = least_lane(lowest);
        if (bound > best.reach()) {
            depth--;
            continue;
        }
        int j = first_bit(mask_within(level.bounds, FANOUT, bound));
        level.bounds[j] = INF;
        if (!best.skips(bound, level.branch->least_ids[j])) return &level.branch->links[j];
    }
    return nullptr;
}

// After the cache has been renewed.
void TreeSearch::reopen_path(size_t depth) {
    for (size_t i = 0; i < depth; i++) {
        Node* node = cursor.follow(segment->number, cursor.link_to(segment->number, path[i].node));
        expect_kind(node->kind == NodeKind::TREE_BRANCH, segment->number, path[i].node);
        path[i].branch = static_cast<TreeBranch*>(node);
    }
}

// Depth first, nearest child first.
void TreeSearch::search(Query query, Nearest& best) {
    scanner.effort.tree_searches++;
    WalkGuard guard(segment->number, segment->tree_records);
    bool may_straggle = is_high_dimension && best.wanted() > 0 && best.wanted() <= 4 * MAX_SOLO_LEAVES;
    Straggler solo;
    solo.query = query;
    solo.best = &best;
    solo.scanned_count = 0;
    int64_t leaves_left = max_leaves;
    size_t depth = 0;
    cursor.renew();
    for (Link* link = &root_link(); link && leaves_left; link = next_child(depth, best)) {
        guard.enter(link->id, depth);
        cursor.host.tick();
        Node* node = cursor.follow(segment->number, *link);
        if (node->kind == NodeKind::TREE_BRANCH) {
            if (depth == path.size()) path.emplace_back();
            Level& level = path[depth++];
            level.node = link->id;
            level.branch = static_cast<TreeBranch*>(node);
            bound_children(*level.branch, query, level.bounds);
            continue;
        }
        expect_kind(node->kind == NodeKind::TREE_LEAF, segment->number, link->id);
        if (may_straggle) {
            if (solo.scanned_count == MAX_SOLO_LEAVES) return stragglers.push_back(solo);
            solo.scanned[solo.scanned_count++] = link->id;
        }
        scanner.scan(*static_cast<Leaf*>(node), query, best);
        leaves_left--;
        if (cursor.renew()) reopen_path(depth);
    }
}

// Stragglers go down the tree together, so that a leaf is brought near the processor once for
// all of them. The order of leaves is fixed, so no query's answer depends on the others.
void TreeSearch::finish() {
    constexpr size_t GROUP = 512;
    if (stragglers.empty()) return;
    std::vector<Straggler*> all;
    all.reserve(stragglers.size());
    for (Straggler& straggler : stragglers) all.push_back(&straggler);
    std::sort(all.begin(), all.end(),
              [](Straggler* a, Straggler* b) { return a->scanned[0] < b->scanned[0]; });
    for (size_t first = 0; first < all.size(); first += GROUP) {
        WalkGuard guard(segment->number, segment->tree_records);
        std::vector<Straggler*> group(all.data() + first, all.data() + least(first + GROUP, all.size()));
        sweep(root_link(), group, guard, 0);
    }
    stragglers.clear();
}

void TreeSearch::sweep(Link& link, const std::vector<Straggler*>& group, WalkGuard& guard, int depth) {
    guard.enter(link.id, depth);
    cursor.host.tick(int64_t(group.size()));
    Node* node = cursor.follow(segment->number, link);
    if (node->kind == NodeKind::TREE_LEAF) {
        for (Straggler* straggler : group) {
            const uint64_t* scanned = straggler->scanned;
            const uint64_t* end = scanned + straggler->scanned_count;
            if (std::find(scanned, end, link.id) == end)
                scanner.scan(*static_cast<Leaf*>(node), straggler->query, *straggler->best);
        }
        return;
    }
    expect_kind(node->kind == NodeKind::TREE_BRANCH, segment->number, link.id);
    auto* branch = static_cast<TreeBranch*>(node);
    std::vector<double> bounds(group.size() * FANOUT);
    for (size_t i = 0; i < group.size(); i++) bound_children(*branch, group[i]->query, &bounds[i * FANOUT]);

    // The branch may be gone once the cache renews.
    const int count = branch->count;
    const int epoch = cursor.epoch;
    uint64_t children[FANOUT];
    int64_t least_ids[FANOUT];
    for (int j = 0; j < count; j++) {
        children[j] = branch->links[j].id;
        least_ids[j] = branch->least_ids[j];
    }
    std::vector<Straggler*> going;
    for (int j = 0; j < count; j++) {
        going.resize(group.size());
        size_t size = 0;
        for (size_t i = 0; i < group.size(); i++) {
            going[size] = group[i];
            size += !group[i]->best->skips(bounds[i * FANOUT + j], least_ids[j]);
        }
        going.resize(size);
        if (!size) continue;
        cursor.renew();
        Link& child = epoch == cursor.epoch ? branch->links[j] : cursor.link_to(segment->number, children[j]);
        sweep(child, going, guard, depth + 1);
    }
}

}  // namespace annstore
