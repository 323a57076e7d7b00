// Answers batches of queries where the sites or the queries are shapes. Every answer is exact: with eps
// spent, a shape might be reported at the distance of a piece that is not its nearest.
#pragma once
#include "search/piece_loops.hpp"
#include "search/search.hpp"
#include "shapes/cutter.hpp"

namespace annstore {

// One call, on one thread. Its methods are those of Search, and the cache's geometry is Pieces.
class ShapeSearch {
public:
    Restriction* restriction = nullptr;

    ShapeSearch(Cache& cache, const std::vector<Segment>& segments, Host& host);

    void nearest(const Queries& queries, const Request& request, const Results& out);
    int64_t within(const Queries& queries, const double* radii, bool is_sorted, size_t enough,
                   Matches& matches);
    void count(const Queries& queries, const double* radii, int64_t* counts);
    // For the results that those gave: each query's go from its own start to the next one.
    void closest(const Queries& queries, const int64_t* starts, const int64_t* ids, const double* distances,
                 Contact* out);

    const Effort& effort() const { return work; }

private:
    Cursor cursor;
    const std::vector<Segment>& segments;
    Effort work;
    ShapeCollector best;
    std::vector<Shade> shades;
    Clearing clearing;
    const PieceTask task;
    std::vector<PieceTree> trees;
    std::optional<Cutter> cutter;
    CutQuery shape;

    void begin(const Queries& queries);
    void cut(const Queries& queries, size_t row);
    void search(const Queries& queries, int64_t turn);
};

}  // namespace annstore
