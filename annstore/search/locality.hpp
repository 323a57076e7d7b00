// An order for a batch in which consecutive queries mostly need the same records.
#pragma once
#include "distances/metric.hpp"

namespace annstore {

constexpr int MAX_LOCAL_DIM = 4;

// A counting sort by Z-order on a grid over the batch. Empty where the given order will do.
inline std::vector<uint32_t> locality_order(const Metric& metric, const double* queries, int64_t count) {
    constexpr int64_t MIN_COUNT = 256, SAMPLE = 256;
    constexpr int MAX_BITS = 16;
    int dim = metric.dim;
    if (dim > MAX_LOCAL_DIM || count < MIN_COUNT || count > INT32_MAX) return {};
    int bits = least(MAX_BITS, 63 - __builtin_clzll(count)) / dim, side = 1 << bits;
    const double* places = queries + metric.query_place_at;

    std::vector<uint16_t> codes(count), spread(side);
    for (int cell = 1; cell < side; cell++) spread[cell] = spread[cell >> 1] << dim | (cell & 1);
    for (int k = 0; k < dim; k++) {
        double low = INF, high = -INF;
        for (int64_t i = 0; i < count; i += count / SAMPLE) {
            low = least(low, places[i * metric.given_width + k]);
            high = greatest(high, places[i * metric.given_width + k]);
        }
        double scale = high > low ? side / (high - low) : 0;
        for (int64_t i = 0; i < count; i++)
            codes[i] |=
                spread[int(clamped((places[i * metric.given_width + k] - low) * scale, 0.0, side - 1.0))]
                << k;
    }
    std::vector<uint32_t> starts((size_t(1) << bits * dim) + 1), order(count);
    for (uint16_t code : codes) starts[code + 1]++;
    for (size_t code = 1; code < starts.size(); code++) starts[code] += starts[code - 1];
    for (int64_t i = 0; i < count; i++) order[starts[codes[i]]++] = uint32_t(i);
    return order;
}

}  // namespace annstore
