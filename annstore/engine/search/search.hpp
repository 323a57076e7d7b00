// Answers batches of queries over a file's segments.
#pragma once
#include "search/locate.hpp"
#include "search/tree.hpp"

namespace annstore {

constexpr int64_t MISSING = INT64_MIN;

struct Request {
    int k = 1;
    double eps = 0;
    double max_distance = INF;
};

// The caller's room for results: k for each query. `columns` is needed only with a result width.
struct Results {
    double* distances;
    int64_t* ids;
    double* columns = nullptr;
};

struct Matches {
    std::vector<int64_t> queries;
    std::vector<int64_t> ids;
    std::vector<double> distances;
    std::vector<double> columns;
};

// One call, on one thread. `inputs` are queries as the caller gives them, one after another.
class Search {
public:
    Filter filter;

    // With a `result_width`, that many leading columns of each result's site are returned too.
    Search(Cache& cache, const std::vector<Segment>& segments, Host& host, int result_width = 0);

    void nearest(const double* inputs, int64_t count, const Request& request, const Results& out);
    // Appends the matches of whole queries until there are `enough`. Returns how many queries that was.
    int64_t within(const double* inputs, int64_t count, const double* radii, size_t enough, Matches& matches);

    const Effort& effort() const { return scanner.effort; }
    // For construction only: giving up early voids the bound.
    void give_up_after(int64_t leaves) { tree.max_leaves = leaves; }

private:
    // Some prepared queries, and the best sites so far for each.
    struct Group {
        const double* queries;
        Nearest* bests;
        int count;
    };

    Cursor cursor;
    const Geometry& geometry;
    const Layout& layout;
    const std::vector<Segment>& segments;
    LeafScanner scanner;
    TreeSearch tree;

    Query query_at(const Group& group, int i) const {
        return {group.queries + size_t(i) * layout.query_width};
    }
    const Filter* turn_to(const Segment& segment);
    void search_segment(const Segment& segment, const Group& group, const Request& request);
    uint64_t answer_from_diagram(Locator& locator, const Group& batch, double max_distance);
    bool answer_if_winner_qualifies(const Leaf& leaf, Query query, Nearest& best, double max_distance);
    void report(const Hit* hits, int count, const Results& out, size_t at) const;
};

}  // namespace annstore
