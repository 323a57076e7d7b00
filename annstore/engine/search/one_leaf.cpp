#include "search/one_leaf.hpp"

namespace annstore {
namespace {

// The processor's own prefetcher carries on from there in a longer leaf.
inline void prefetch_leaf(const Link* link) {
    constexpr size_t LINES = 20;
    const char* leaf = link ? reinterpret_cast<char*>(link->node.load(std::memory_order_relaxed)) : nullptr;
    if (!leaf) return;
    for (size_t line = 1; line <= LINES; line++) __builtin_prefetch(leaf + CACHE_LINE * line);
}

}  // namespace

// A leaf proves only that its winner is near the best of all sites. If that winner does not
// qualify, the site that should replace it may have been dropped.
bool OneLeafSearch::answer_if_winner_qualifies(const Leaf& leaf, Query query, Nearest& best) {
    Hit winner{};
    Nearest unfiltered(cursor.geometry.key_units(), INF, 0, 1, &winner);
    scanner.scan(leaf, query, unfiltered);
    best.evaluations += unfiltered.evaluations;
    if (!unfiltered.count() || winner.distance > max_distance || !filter.passes(winner.id)) return false;
    best.offer(winner, 0);
    return true;
}

[[gnu::always_inline]] inline void OneLeafSearch::answer_or_wait(const QueryGroup& group, Link& link,
                                                                 int query) {
    const Node* node = cursor.find(link);
    if (!node) {
        cursor.want(link);
        return waiting.push_back({&link, query});
    }
    const HeldLeaf held = cursor.hold(*node, NodeKind::CELL_LEAF, segment.number, link.id);
    const Leaf& leaf = *held;
    cursor.note_use(leaf);
    if (leaf.is_thinned && !takes_thinned) return unanswered.push_back(query);
    if (all_sites_qualify) scanner.scan(leaf, group.query(query), group.bests[query]);
    else if (!answer_if_winner_qualifies(leaf, group.query(query), group.bests[query]))
        return unanswered.push_back(query);
    scanner.effort.approximations += leaf.is_thinned;
}

void OneLeafSearch::answer_waiting(const QueryGroup& group) {
    std::vector<Waiting> resumed;
    while (!waiting.empty()) {
        cursor.fetch(segment.number);
        resumed.clear();
        resumed.swap(waiting);
        for (Waiting one : resumed) answer_or_wait(group, *one.leaf, one.query);
    }
}

void OneLeafSearch::answer(const QueryGroup& group) {
    constexpr int AHEAD = 4;  // queries between asking for a leaf's memory and scanning it
    Locator locator(cursor, segment, group.count, least_depth);
    for (int first = 0; first < group.count; first += Locator::BATCH) {
        const int count = least(Locator::BATCH, group.count - first);
        if (cursor.is_full()) {
            answer_waiting(group);
            cursor.renew();
        }
        cursor.release_evicted();
        cursor.host.tick(count);
        Link* leaves[Locator::BATCH];
        locator.locate(group.query(first).numbers, count, leaves);
        for (int i = 0; i < least(AHEAD, count); i++) prefetch_leaf(leaves[i]);
        for (int i = 0; i < count; i++) {
            if (i + AHEAD < count && leaves[i + AHEAD] != leaves[i + AHEAD - 1])
                prefetch_leaf(leaves[i + AHEAD]);
            if (leaves[i]) answer_or_wait(group, *leaves[i], first + i);
            else unanswered.push_back(first + i);
        }
    }
    answer_waiting(group);
}

}  // namespace annstore
