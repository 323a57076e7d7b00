// The sites that queries found within a radius.
#pragma once
#include <vector>

#include "distances/nearest.hpp"

namespace annstore {

struct Matches {
    std::vector<int64_t> queries;
    std::vector<int64_t> ids;
    std::vector<double> distances;
    std::vector<double> columns;
};

struct MatchColumns {
    const int64_t* queries;
    const int64_t* ids;
    const double* distances;
    size_t count;
};

// A counting sort, so each query's matches keep their order. The three outputs have room for them all.
void sort_by_query(const std::vector<MatchColumns>& parts, size_t queries, int64_t* numbers, int64_t* ids,
                   double* distances);

// Sorts one query's hits by spreading them over buckets, which is several times as fast as comparing them.
class HitSorter {
public:
    void sort(std::vector<Hit>& hits);

private:
    std::vector<uint32_t> ends;
    std::vector<Hit> spare;
};

}  // namespace annstore
