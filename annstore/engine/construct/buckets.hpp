// Sorts the sites of a build into buckets: regions of space, or ranges of ids.
#pragma once
#include <cstddef>
#include <cstdint>
#include <vector>

namespace annstore {

// A complete binary tree of cuts, level by level. A site on a cut goes high from the cut's id on.
struct RegionCuts {
    const int64_t* axes;
    const double* positions;
    const int64_t* tie_ids;
    size_t count;

    int64_t region_of(const double* point, int64_t id) const {
        size_t node = 0;
        while (node < count) {
            const double x = point[axes[node]];
            node = 2 * node + 1 + ((x > positions[node]) | ((x == positions[node]) & (id >= tie_ids[node])));
        }
        return int64_t(node - count);
    }
};

// How many of the ascending cuts are at most the id. No branch depends on the id.
inline int64_t range_of(const int64_t* cuts, size_t count, int64_t id) {
    size_t below = 0;
    for (size_t left = count + 1; left > 1; left -= left / 2)
        below += cuts[below + left / 2 - 1] <= id ? left / 2 : 0;
    return int64_t(below);
}

// A counting sort, which is stable. Returns where each bucket begins in the order, and then its end.
inline std::vector<size_t> group(const int64_t* buckets, size_t rows, size_t count, int64_t* order) {
    std::vector<size_t> edges(count + 1);
    for (size_t row = 0; row < rows; row++) edges.at(buckets[row] + 1)++;
    for (size_t bucket = 0; bucket < count; bucket++) edges[bucket + 1] += edges[bucket];
    std::vector<size_t> next = edges;
    for (size_t row = 0; row < rows; row++) order[next[buckets[row]]++] = int64_t(row);
    return edges;
}

}  // namespace annstore
