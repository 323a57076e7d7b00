// Answers batches of queries over a file's segments.
#pragma once
#include <unordered_map>

#include "search/locate.hpp"

namespace annstore {

constexpr int64_t MISSING = INT64_MIN;

struct Effort {
    int64_t leaves = 0, planes = 0, evaluations = 0, tree_searches = 0;
};

struct Matches {
    std::vector<int64_t> queries, ids;
    std::vector<double> distances, rows;
};

class Search {
public:
    Filter filter;
    int row_width = 0;  // leading columns of each result's row to return; the cache must keep rows
    int64_t max_leaves = INT64_MAX;  // for construction only: giving up early voids the bound
    Effort effort;

    Search(Cache& cache, const std::vector<Segment>& segments, Host& host)
        : cursor(cache, host), metric(cursor.metric), segments(segments) {}

    // Fills count * k distances and ids, and rows if row_width is set.
    void nearest(const double* queries, int64_t count, int k, double eps, double max_distance,
                 double* distances, int64_t* ids, double* rows);
    // Appends the matches of whole queries until there are `enough`. Returns how many queries that was.
    int64_t within(const double* queries, int64_t count, const double* radii, size_t enough,
                   Matches& matches);

private:
    struct Level {
        alignas(64) double bounds[FANOUT];
        uint64_t node;
        TreeBranch* branch;
    };
    // A query that the tree has stopped pruning for, and the leaves that it has scanned already.
    static constexpr int MAX_SOLO_LEAVES = 16;
    struct Straggler {
        const double* query;
        Nearest* best;
        int scanned_count;
        uint64_t scanned[MAX_SOLO_LEAVES];
    };

    Cursor cursor;
    const Metric& metric;
    const std::vector<Segment>& segments;
    const Segment* segment = nullptr;
    Link* tree_root = nullptr;
    int root_epoch = -1;
    std::vector<Level> levels;
    std::vector<Straggler> stragglers;
    std::vector<int> entered;
    std::unordered_map<int64_t, std::vector<double>> found_rows;

    const Filter* turn_to(const Segment& next);
    void search_group(const double* queries, Nearest* bests, int count, double eps, double max_key);
    void report(Hit* hits, int count, double* distances, int64_t* ids, double* rows);
    double largest_key(double distance) const;

    bool answer_from(const Leaf& leaf, const double* query, Nearest& best, double max_key);
    void scan(const Leaf& leaf, const double* query, Nearest& best);

    void branch_and_bound(const double* query, Nearest& best);
    void child_bounds(const TreeBranch& branch, const double* query, double* bounds) const;
    void sweep_stragglers();
    void sweep(Link& link, const std::vector<Straggler*>& group, WalkGuard& guard, int depth);
};

}  // namespace annstore
