// The sites that queries found within a radius.
#pragma once
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <vector>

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
inline void sort_by_query(const std::vector<MatchColumns>& parts, size_t queries, int64_t* numbers,
                          int64_t* ids, double* distances) {
    std::vector<size_t> next(queries + 1);
    for (const MatchColumns& part : parts)
        for (size_t i = 0; i < part.count; i++) next[part.queries[i] + 1]++;
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (const MatchColumns& part : parts) {
        for (size_t i = 0; i < part.count; i++) {
            size_t at = next[part.queries[i]]++;
            numbers[at] = part.queries[i];
            ids[at] = part.ids[i];
            distances[at] = part.distances[i];
        }
    }
}

}  // namespace annstore
