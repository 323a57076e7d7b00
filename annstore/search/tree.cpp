// Branch and bound on the site tree.
#include "distances/scan.hpp"
#include "search/locality.hpp"
#include "search/search.hpp"

namespace annstore {

// The bounds are infinite past the last child.
inline void Search::child_bounds(const TreeBranch& branch, const double* query, double* bounds) const {
    // Copies of one site are bounded by their exact key, so that ties are settled by id unread.
    if (branch.twin) std::fill_n(bounds, FANOUT, metric.key(query, branch.twin));
    else metric.bounds(branch.summaries, query, bounds);
    for (int j = 0; j < FANOUT; j += DOUBLES)
        store(bounds + j, first_lanes(load(bounds + j), branch.count - j));
}

// Depth first, nearest child first.
void Search::branch_and_bound(const double* query, Nearest& best) {
    effort.tree_searches++;
    WalkGuard guard(segment->number, segment->tree_records);
    bool may_straggle =
        metric.dim > MAX_LOCAL_DIM && best.wanted() > 0 && best.wanted() <= 4 * MAX_SOLO_LEAVES;
    Straggler record;
    record.scanned_count = 0;
    cursor.renew();
    if (root_epoch != cursor.epoch) tree_root = &cursor.root(segment->number, segment->tree_root);
    root_epoch = cursor.epoch;

    size_t depth = 0;
    int64_t leaves_left = max_leaves;
    for (Link* link = tree_root;;) {
        guard.enter(link->id, depth);
        cursor.host.tick();
        Node* node = cursor.follow(segment->number, *link);
        if (node->kind == TREE_BRANCH) {
            if (depth == levels.size()) levels.emplace_back();
            Level& level = levels[depth++];
            level.node = link->id;
            level.branch = static_cast<TreeBranch*>(node);
            child_bounds(*level.branch, query, level.bounds);
        } else {
            guard.expect(node->kind == TREE_LEAF, link->id);
            if (may_straggle && record.scanned_count == MAX_SOLO_LEAVES) {
                record.query = query, record.best = &best;
                return stragglers.push_back(record);
            }
            scan(*static_cast<Leaf*>(node), query, best);
            if (!--leaves_left) return;
            if (may_straggle) record.scanned[record.scanned_count++] = link->id;
            if (cursor.renew()) {
                for (size_t i = 0; i < depth; i++) {
                    Node* again =
                        cursor.follow(segment->number, cursor.root(segment->number, levels[i].node));
                    guard.expect(again->kind == TREE_BRANCH, levels[i].node);
                    levels[i].branch = static_cast<TreeBranch*>(again);
                }
            }
        }
        for (link = nullptr; !link;) {
            if (!depth) return;
            Level& level = levels[depth - 1];
            Doubles lowest = splat(INF);
            for (int j = 0; j < FANOUT; j += DOUBLES) lowest = least(load(level.bounds + j), lowest);
            double bound = least_lane(lowest);
            if (bound > best.reach) {
                depth--;
                continue;
            }
            int j = first_bit(lanes_within(level.bounds, FANOUT, bound));
            level.bounds[j] = INF;
            if (!best.skips(bound, level.branch->least_ids[j])) link = &level.branch->links[j];
        }
    }
}

// Stragglers go down the tree together, so that a leaf is brought near the processor once for
// all of them. The order of leaves is fixed, so no query's answer depends on the others.
void Search::sweep_stragglers() {
    constexpr size_t GROUP = 512;
    if (stragglers.empty()) return;
    std::vector<Straggler*> all;
    for (Straggler& straggler : stragglers) all.push_back(&straggler);
    std::sort(all.begin(), all.end(),
              [](Straggler* a, Straggler* b) { return a->scanned[0] < b->scanned[0]; });
    for (size_t first = 0; first < all.size(); first += GROUP) {
        WalkGuard guard(segment->number, segment->tree_records);
        std::vector<Straggler*> group(all.begin() + first, all.begin() + least(first + GROUP, all.size()));
        sweep(cursor.root(segment->number, segment->tree_root), group, guard, 0);
    }
    stragglers.clear();
}

void Search::sweep(Link& link, const std::vector<Straggler*>& group, WalkGuard& guard, int depth) {
    guard.enter(link.id, depth);
    cursor.host.tick(group.size());
    Node* node = cursor.follow(segment->number, link);
    if (node->kind == TREE_LEAF) {
        for (Straggler* straggler : group) {
            const uint64_t *begin = straggler->scanned, *end = begin + straggler->scanned_count;
            if (std::find(begin, end, link.id) == end)
                scan(*static_cast<Leaf*>(node), straggler->query, *straggler->best);
        }
        return;
    }
    guard.expect(node->kind == TREE_BRANCH, link.id);
    TreeBranch* branch = static_cast<TreeBranch*>(node);
    std::vector<double> bounds(group.size() * FANOUT);
    for (size_t i = 0; i < group.size(); i++) child_bounds(*branch, group[i]->query, &bounds[i * FANOUT]);

    // The branch may be gone once the cache renews.
    int count = branch->count, epoch = cursor.epoch;
    uint64_t children[FANOUT];
    int64_t least_ids[FANOUT];
    for (int j = 0; j < count; j++) children[j] = branch->links[j].id, least_ids[j] = branch->least_ids[j];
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
        sweep(epoch == cursor.epoch ? branch->links[j] : cursor.root(segment->number, children[j]), going,
              guard, depth + 1);
    }
}

}  // namespace annstore
