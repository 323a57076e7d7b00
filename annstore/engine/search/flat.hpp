// Gives queries to the flat walk, and fetches the records that they wait for.
//
// A query that waits begins again at the root once its record has come. So it opens the same nodes in the
// same order, whatever is cached.
#pragma once
#include "search/flat_loops.hpp"
#include "search/one_leaf.hpp"

namespace annstore {

class FlatSearch {
public:
    FlatSearch(Cursor& cursor, LeafScanner& scanner, FlatForm form, const Segment& segment,
               const Request& request, bool may_skip, std::vector<FlatQuery>& declined);

    // A filter that may fail most sites is left to TreeSearch, which learns its dead ground.
    static bool suits(const Request& request, bool may_skip, const Filter& filter) {
        return request.k && request.k + may_skip <= MAX_FLAT_WANTED && !filter.allowed && !filter.matching;
    }

    // `query` and `best` must last until `finish`.
    void search(Query query, Nearest& best, uint64_t root) {
        run[run_size++] = {query, &best, root, nullptr, FlatQuery::WAITING};
        if (run_size == RUN_SIZE) walk_run();
    }
    // Afterwards each query is answered, or is in `declined`.
    void finish();

private:
    static constexpr int RUN_SIZE = 128;

    Cursor& cursor;
    const uint32_t segment;
    FlatTask task;
    std::vector<FlatQuery>& declined;
    std::vector<FlatQuery> waiting;
    int run_size = 0;
    FlatQuery run[RUN_SIZE];
    Link* last_root = nullptr;

    Link* root_link(uint64_t root);
    void walk_run();
    void walk_alone(FlatQuery query);
};

}  // namespace annstore
