// Vertical ray shooting, for convexified leaves and for Envelope.
#pragma once
#include "native/simd.hpp"

namespace annstore {

// The lowest at x of `count` planes. Their heights at `centre`, and then their slopes, are in
// columns `stride` apart. A vector's length past the last column must be readable.
inline int lowest_plane(const double* columns, size_t stride, int count, int dim, const double* centre,
                        const double* x) {
    int best = 0;
    double lowest = INF;
    for (int j = 0; j < count; j += DOUBLES) {
        Doubles heights = load(columns + j);
        for (int k = 0; k < dim; k++) heights += (x[k] - centre[k]) * load(columns + (k + 1) * stride + j);
        for (uint64_t mask = below(heights, splat(lowest)) & low_bits(count - j); mask; mask &= mask - 1) {
            int lane = first_bit(mask);
            if (heights[lane] < lowest) lowest = heights[lane], best = j + lane;
        }
    }
    return best;
}

}  // namespace annstore
