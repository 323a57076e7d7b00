#include "search/tree.hpp"

#include "search/bounding.hpp"
#include "search/locality.hpp"
#include "search/whole_counts.hpp"

namespace annstore {

static_assert(FANOUT == 16, "lowest_of_sixteen chooses among the children");

TreeSearch::TreeSearch(Cursor& cursor, LeafScanner& scanner, Qualifier& qualifier)
    : cursor(cursor),
      scanner(scanner),
      qualifier(qualifier),
      geometry(cursor.geometry),
      is_high_dimension(geometry.layout().dim > MAX_LOCAL_DIM),
      sweep(cursor, scanner, qualifier) {}

void TreeSearch::turn_to(const Segment& next) {
    assert(!waiting && sweep.is_empty());
    if (segment != &next) renewals_at_root = -1;
    segment = &next;
}

inline Link& TreeSearch::root_link(uint64_t root) {
    if (renewals_at_root != cursor.renewals || last_root->id != root)
        last_root = &cursor.link_to(segment->number, root);
    renewals_at_root = cursor.renewals;
    return *last_root;
}

// The nearest child, of the deepest branch on the path, that must still be opened. Null at the end.
inline Link* TreeSearch::next_child(Walk& walk) const {
    const Nearest& best = *walk.seeker.best;
    while (walk.depth) {
        Level& level = walk.path[walk.depth - 1];
        const auto [bound, j] = level.nearest;
        if (bound > best.reach()) {
            walk.depth--;
            continue;
        }
        level.untried &= ~(1U << j);
        level.nearest = loops.lowest_of_sixteen(level.bounds, level.untried);
        level.taken = j;
        if (!best.skips(bound, level.branch->least_ids[j])) return &level.branch->links[j];
    }
    return nullptr;
}

// Another walk may have found that out since this one opened the branch.
inline bool TreeSearch::is_known_dead(const Walk& walk) const {
    if (!qualifier.is_active() || !walk.depth) return false;
    const Level& level = walk.path[walk.depth - 1];
    return qualifier.dead_children(level.node) >> level.taken & 1;
}

void TreeSearch::count_wholes(const Walk& walk, Level& level) {
    uint64_t end = UINT64_MAX;
    for (const Level* above = walk.path.data(); above < &level; above++)
        end = end_of_child(*above->branch, above->taken, end);
    level.untried &= ~count_whole_children(geometry, cursor.host, *segment, *level.branch, end, level.untried,
                                           walk.seeker.query, *walk.seeker.best);
}

// The leaves of tombstones are known only in the segment's own tree, not in a group's.
inline bool TreeSearch::can_count_wholes(const Nearest& best, uint64_t root) const {
    const Filter& filter = qualifier.filter;
    if (!best.only_counts() || best.skipped != MISSING || best.least_id != MISSING) return false;
    return !filter.allowed && !filter.excluded && !filter.matching &&
           (!filter.deleted || root == segment->tree_root);
}

inline void TreeSearch::open_branch(Walk& walk, TreeBranch& branch) {
    if (walk.depth == walk.path.size()) walk.path.emplace_back();
    Level& level = walk.path[walk.depth++];
    level.node = walk.next->id;
    level.branch = &branch;
    level.untried = living_children(qualifier, level.node, branch);
    bound_children(geometry, branch, walk.seeker.query, level.bounds);
    if (walk.counts_wholes) count_wholes(walk, level);
    level.nearest = loops.lowest_of_sixteen(level.bounds, level.untried);
}

inline void TreeSearch::begin_to_spend(Nearest& best) {
    best.spend_eps();
    scanner.effort.approximations += best.has_eps();
}

// Returns whether the walk goes on. A dead leaf counts for nothing, so that knowing of it changes no answer.
inline bool TreeSearch::open_leaf(Walk& walk, const Leaf& leaf) {
    if (auto cause = qualifier.is_active() ? qualifier.why_dead(leaf) : std::nullopt) {
        for (size_t depth = walk.depth; depth; depth--) {
            const Level& level = walk.path[depth - 1];
            if (!qualifier.note_dead(level.node, level.branch->count, level.taken, *cause)) break;
        }
        return true;
    }
    Straggler& seeker = walk.seeker;
    if (is_high_dimension && Straggler::suits(*seeker.best) &&
        !seeker.note_scan(walk.next->id, geometry.layout().dim)) {
        sweep.add(seeker);
        return false;
    }
    cursor.note_use(leaf);
    scanner.scan(leaf, seeker.query, *seeker.best);
    walk.leaves_scanned++;
    if (walk.leaves_scanned == segment->leaves_before_eps) begin_to_spend(*seeker.best);
    return walk.leaves_scanned < max_leaves;
}

// A walk that is wide asks for the record's siblings too.
void TreeSearch::ask_for_next(Walk& walk) {
    constexpr int MISSES_OF_A_NARROW_WALK = 8;
    const Nearest& best = *walk.seeker.best;
    cursor.want(*walk.next);
    walk.misses++;
    if (!walk.depth || (best.wanted() && walk.misses <= MISSES_OF_A_NARROW_WALK)) return;
    const Level& level = walk.path[walk.depth - 1];
    for (int j = 0; j < level.branch->count; j++)
        if (level.untried >> j & 1 && !best.skips(level.bounds[j], level.branch->least_ids[j]))
            cursor.want_if_room(level.branch->links[j]);
}

// Returns false if the walk has to wait for a record.
bool TreeSearch::advance(Walk& walk) {
    for (; walk.next; walk.next = next_child(walk)) {
        if (is_known_dead(walk)) continue;
        Node* node = cursor.find(*walk.next);
        if (!node) {
            ask_for_next(walk);
            return false;
        }
        walk.guard.enter(walk.next->id, walk.depth);
        cursor.host.tick();
        if (node->kind == NodeKind::TREE_BRANCH) {
            open_branch(walk, *static_cast<TreeBranch*>(node));
            continue;
        }
        const HeldLeaf leaf = cursor.hold(*node, NodeKind::TREE_LEAF, segment->number, walk.next->id);
        if (!open_leaf(walk, *leaf)) break;
    }
    return true;
}

void TreeSearch::search(Query query, Nearest& best, uint64_t root) {
    constexpr size_t MAX_WAITING = 1024;
    constexpr size_t USUAL_DEPTH = 6;
    if (waiting == MAX_WAITING || cursor.is_full()) {
        finish_waiting();
        cursor.renew();
    }
    cursor.release_evicted();
    if (waiting == walks.size()) walks.emplace_back(new Walk)->path.reserve(USUAL_DEPTH);
    Walk& walk = *walks[waiting];
    walk.seeker.start(query, best, root);
    walk.next = &root_link(root);
    walk.depth = 0;
    walk.guard = WalkGuard(segment->number, segment->tree_records);
    walk.leaves_scanned = 0;
    if (segment->leaves_before_eps) best.hold_eps_back();
    else begin_to_spend(best);
    walk.counts_wholes = can_count_wholes(best, root);
    walk.misses = 0;
    walk.renewals = cursor.renewals;
    scanner.effort.tree_searches++;
    if (!advance(walk)) waiting++;
}

void TreeSearch::finish() {
    finish_waiting();
    if (!sweep.is_empty()) sweep.finish(*segment);
}

void TreeSearch::finish_waiting() {
    while (waiting && !cursor.is_full()) {
        cursor.fetch(segment->number);
        size_t still = 0;
        for (size_t i = 0; i < waiting; i++)
            if (!advance(*walks[i])) std::swap(walks[still++], walks[i]);
        waiting = still;
    }
    // Their branches together may not fit the cache.
    for (; waiting; waiting--) finish_alone(*walks[waiting - 1]);
}

void TreeSearch::finish_alone(Walk& walk) {
    do {
        cursor.renew();
        if (walk.renewals != cursor.renewals) {
            walk.renewals = cursor.renewals;
            walk.next = &root_link(walk.seeker.root);
            for (size_t i = 0; i < walk.depth; i++) {
                Level& level = walk.path[i];
                Node* node = cursor.follow(segment->number, *walk.next);
                expect_kind(node->kind == NodeKind::TREE_BRANCH, segment->number, level.node);
                level.branch = static_cast<TreeBranch*>(node);
                walk.next = &level.branch->links[level.taken];
            }
        }
        cursor.fetch(segment->number);
        cursor.follow(segment->number, *walk.next);
    } while (!advance(walk));
}

void TreeSearch::look_ahead(Query query, const Nearest& best, uint64_t root) {
    WalkGuard guard(segment->number, segment->tree_records);
    look_under(root_link(root), query, best, guard, 0);
}

void TreeSearch::look_under(Link& link, Query query, const Nearest& best, WalkGuard& guard, int depth) {
    if (cursor.wants_enough() || cursor.is_full()) return;
    guard.enter(link.id, depth);
    cursor.host.tick();
    const Node* node = link.is_branch ? cursor.follow(segment->number, link) : cursor.find(link);
    if (!node) return cursor.want(link);
    if (node->kind != NodeKind::TREE_BRANCH) return;
    auto* branch = static_cast<TreeBranch*>(link.node.load(std::memory_order_acquire));
    double bounds[FANOUT];
    bound_children(geometry, *branch, query, bounds);
    const uint32_t living = living_children(qualifier, link.id, *branch);
    for (int j = 0; j < branch->count; j++)
        if (living >> j & 1 && bounds[j] <= best.reach())
            look_under(branch->links[j], query, best, guard, depth + 1);
}

}  // namespace annstore
