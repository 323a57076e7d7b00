// Answers batches of queries over a file's segments.
#pragma once
#include "search/flat.hpp"
#include "search/matches.hpp"
#include "search/one_leaf.hpp"
#include "search/tree.hpp"
#include "shapes/shapes.hpp"

namespace annstore {

constexpr uint64_t NO_TREE = UINT64_MAX;  // in place of a root: the segment has no site of that group

// A caller's queries, one after another, and those of them that one thread is to answer.
struct Queries {
    const double* inputs;
    int64_t batch;
    const uint32_t* rows = nullptr;  // in the order to answer them; null for all, in their own order
    int64_t count = batch;
    const int64_t* skipped = nullptr;  // if given, an id that each query of the batch must not return
    const uint64_t* roots = nullptr;   // if given, its group's tree in each segment
    bool skips_lower_ids = false;      // within a radius, those below the skipped id are left out too
    // On the distance before weights and costs. Among points, the layout must have one.
    double plain_limit = INF;
    // For ShapeSearch alone: if given, each query is the one of these that has its number.
    const Shapes* shapes = nullptr;
    const int64_t* shape_numbers = nullptr;

    size_t row(int64_t turn) const { return rows ? rows[turn] : turn; }
    template <class Collector>
    void apply_skip(int64_t turn, Collector& best) const {
        if (skipped) best.skipped = skipped[row(turn)];
        if (skips_lower_ids) best.least_id = best.skipped;
    }
};

// The caller's room for results: k for each query of the batch. `columns` is needed only with a result width.
struct Results {
    double* distances;
    int64_t* ids;
    double* columns = nullptr;
};

// One call, on one thread.
class Search {
public:
    Restriction* restriction = nullptr;  // made for the same segments

    // With a `result_width`, that many leading columns of each result's site are returned too.
    Search(Cache& cache, const std::vector<Segment>& segments, Host& host, int result_width = 0);

    void nearest(const Queries& queries, const Request& request, const Results& out);
    // Appends the matches of whole queries until there are `enough`. Returns how many queries that was.
    // There is a radius for each query of the batch.
    int64_t within(const Queries& queries, const double* radii, bool is_sorted, size_t enough,
                   Matches& matches);
    // The same for queries whose matches have been counted. A query's go from its own start to the next one.
    void within(const Queries& queries, const double* radii, bool is_sorted, const int64_t* starts,
                const Results& out);
    // How many matches each query has.
    void count(const Queries& queries, const double* radii, int64_t* counts);

    const Effort& effort() const { return scanner.effort; }
    // For construction only: giving up early voids the bound.
    void give_up_after(int64_t leaves) { tree.max_leaves = leaves; }

private:
    Cursor cursor;
    const Geometry& geometry;
    const Layout& layout;
    const std::vector<Segment>& segments;
    LeafScanner scanner;
    Qualifier qualifier;
    TreeSearch tree;
    std::vector<int> unanswered;
    std::vector<FlatQuery> declined;

    void prepare(const Queries& queries, int64_t turn, double* out) const;
    const Filter* turn_to(size_t segment);
    uint64_t root_for(const Queries& queries, int64_t turn, size_t segment) const;
    void search_segment(size_t number, const Queries& queries, int64_t first, const QueryGroup& group,
                        const Request& request);
    void scan_only_leaf(const Segment& segment, const QueryGroup& group);
    void search_trees(size_t number, const Queries& queries, int64_t first, const QueryGroup& group,
                      const Request& request, const std::vector<int>* some);
    template <class Take>
    int64_t each_within(const Queries& queries, const double* radii, bool is_sorted, Take take);
    int64_t look_ahead(const Queries& queries, const double* radii, int64_t turn, size_t segment);
    void report(const Hit* hits, size_t count, Results out, size_t at) const;
};

}  // namespace annstore
