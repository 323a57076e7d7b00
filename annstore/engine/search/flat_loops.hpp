// A quick walk of the site tree, for a few neighbours under a distance that has a FlatForm.
//
// It keeps no state that outlives a missing record, calls nothing virtual, and ranks by codes: squares
// whose low bits say which site or child they belong to. What it cannot settle it leaves to TreeSearch.
#pragma once
#include "numeric/levels.hpp"
#include "search/cursor.hpp"
#include "search/leaves.hpp"

namespace annstore {

constexpr int MAX_FLAT_WANTED = 30;

struct FlatQuery {
    enum Outcome : uint8_t { ANSWERED, WAITING, DECLINED };

    Query query;
    Nearest* best;  // it is changed only if the query is answered
    uint64_t root;
    Link* link;  // the root's; afterwards that of the record which it waits for
    Outcome outcome;
};

// What the queries of one segment share.
struct FlatTask {
    const Cursor& cursor;
    FlatForm form;
    LeafScanner& scanner;
    int wanted = 1;            // k, and one more if a site may be skipped
    double discount = 1;       // of a square, for eps
    bool seeks_mates = false;  // see flat_mates.hpp
};

// Whether a query is declined depends on the query and the tree alone, not on what is cached. With mates it
// depends on the batch too, but then every route is exact.
ANNSTORE_AT_EACH_LEVEL(void walk_flat(const FlatTask& task, FlatQuery* queries, int count))

}  // namespace annstore
