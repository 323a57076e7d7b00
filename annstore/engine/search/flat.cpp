#include "search/flat.hpp"

namespace annstore {

// The walk ends before a search that holds eps back would begin to spend it. A chord cannot spend it at all,
// since arcs differ by more than their chords do.
FlatSearch::FlatSearch(Cursor& cursor, LeafScanner& scanner, FlatForm form, const Segment& segment,
                       const Request& request, bool may_skip, std::vector<FlatQuery>& declined)
    : cursor(cursor),
      segment(segment.number),
      task{cursor, form, scanner, request.k + may_skip},
      declined(declined) {
    task.seeks_mates = may_skip && request.eps == 0;  // as in a self-join
    if (form.is_key() && !segment.leaves_before_eps)
        task.discount = 1 / in_units(cursor.geometry.key_units(), 1 + request.eps);
}

inline Link* FlatSearch::root_link(uint64_t root) {
    if (!last_root || last_root->id != root) last_root = &cursor.link_to(segment, root);
    return last_root;
}

void FlatSearch::walk_run() {
    constexpr int WORK_OF_A_WALK = 8;
    const int count = std::exchange(run_size, 0);
    cursor.release_evicted();
    cursor.host.tick(int64_t(WORK_OF_A_WALK) * count);
    for (int i = 0; i < count; i++) run[i].link = root_link(run[i].root);
    ANNSTORE_AT_CURRENT_LEVEL(walk_flat)(task, run, count);
    for (int i = 0; i < count; i++) {
        if (run[i].outcome == FlatQuery::WAITING) waiting.push_back(run[i]);
        if (run[i].outcome == FlatQuery::DECLINED) declined.push_back(run[i]);
    }
}

// It ends, because the cursor holds far more fetched leaves than a walk opens.
void FlatSearch::walk_alone(FlatQuery query) {
    cursor.renew();
    last_root = nullptr;
    for (;; cursor.follow(segment, *query.link)) {
        query.link = root_link(query.root);
        ANNSTORE_AT_CURRENT_LEVEL(walk_flat)(task, &query, 1);
        if (query.outcome != FlatQuery::WAITING) break;
    }
    if (query.outcome == FlatQuery::DECLINED) declined.push_back(query);
}

void FlatSearch::finish() {
    // A fetch may push out leaves that an earlier one brought, so queries together might wait for ever.
    constexpr int MAX_IDLE_ROUNDS = 12;
    if (run_size) walk_run();
    std::vector<FlatQuery> resumed;
    for (int idle_rounds = 0; !waiting.empty() && !cursor.is_full() && idle_rounds < MAX_IDLE_ROUNDS;) {
        for (const FlatQuery& query : waiting) cursor.want(*query.link);
        cursor.fetch(segment);
        resumed.clear();
        resumed.swap(waiting);
        for (const FlatQuery& query : resumed) {
            if (cursor.find(*query.link)) search(query.query, *query.best, query.root);
            else waiting.push_back(query);
        }
        if (run_size) walk_run();
        idle_rounds = waiting.size() < resumed.size() ? 0 : idle_rounds + 1;
    }
    for (const FlatQuery& query : std::exchange(waiting, {})) walk_alone(query);
}

}  // namespace annstore
