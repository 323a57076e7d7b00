// Answers queries from one leaf of the diagram each.
#pragma once
#include "search/leaves.hpp"
#include "search/locate.hpp"

namespace annstore {

struct Request {
    int k = 1;
    double eps = 0;
    double max_distance = INF;
};

// Some prepared queries, and the best sites so far for each.
struct QueryGroup {
    const double* queries;
    size_t width;
    Nearest* bests;
    int count;

    Query query(int i) const { return {queries + i * width}; }
};

class OneLeafSearch {
public:
    OneLeafSearch(Cursor& cursor, LeafScanner& scanner, const Segment& segment, const Filter& filter,
                  const Request& request, std::vector<int>& unanswered)
        : cursor(cursor),
          scanner(scanner),
          segment(segment),
          filter(filter),
          max_distance(request.max_distance),
          takes_thinned(request.eps >= segment.diagram.eps),
          least_depth(request.eps == 0 ? cursor.geometry.least_exact_depth() : 0),
          all_sites_qualify(filter.passes_all() && max_distance == INF),
          unanswered(unanswered) {}

    // Lists in `unanswered` the queries that need the site tree.
    void answer(const QueryGroup& group);

private:
    struct Waiting {
        Link* leaf;
        int query;
    };

    Cursor& cursor;
    LeafScanner& scanner;
    const Segment& segment;
    const Filter& filter;
    const double max_distance;
    const bool takes_thinned;
    const double least_depth;
    const bool all_sites_qualify;
    std::vector<int>& unanswered;
    std::vector<Waiting> waiting;

    void answer_or_wait(const QueryGroup& group, Link& link, int query);
    void answer_waiting(const QueryGroup& group);
    bool answer_if_winner_qualifies(const Leaf& leaf, Query query, Nearest& best);
};

}  // namespace annstore
