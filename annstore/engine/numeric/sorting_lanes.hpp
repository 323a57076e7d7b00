// Sorts the lanes of a few vectors by a bitonic network, which takes the same steps on any numbers.
#pragma once
#include <utility>

#include "numeric/lanes.hpp"

namespace annstore::ANNSTORE_LEVEL {

// Each lane takes the value of the one whose number differs from its own in the bits of FLIP.
template <int FLIP, size_t... LANE>
inline FloatLanes flipped(FloatLanes lanes, std::index_sequence<LANE...>) {
#if defined(__clang__)
    return __builtin_shufflevector(lanes, lanes, (LANE ^ FLIP)...);
#else
    return __builtin_shuffle(lanes, HalfWordLanes{(LANE ^ FLIP)...});
#endif
}

// Orders each pair of numbers whose positions differ in the bits of FLIP. HIGH is the highest of those bits.
template <int VECTORS, int FLIP, int HIGH>
inline void order_pairs(FloatLanes* vectors) {
    FloatLanes others[VECTORS];
    for (int i = 0; i < VECTORS; i++) {
        others[i] = flipped<FLIP % FLOAT_LANES>(vectors[i ^ FLIP / FLOAT_LANES],
                                                std::make_index_sequence<FLOAT_LANES>{});
    }
    for (int i = 0; i < VECTORS; i++) {
        const auto is_later = ((lane_numbers<HalfWordLanes>() + i * FLOAT_LANES) & HIGH) != 0;
        vectors[i] = is_later ? greatest(vectors[i], others[i]) : least(vectors[i], others[i]);
    }
}

template <int VECTORS, int GAP>
inline void finish_merge(FloatLanes* vectors) {
    if constexpr (GAP > 0) {
        order_pairs<VECTORS, GAP, GAP>(vectors);
        finish_merge<VECTORS, GAP / 2>(vectors);
    }
}

// Sorts each run of that length. VECTORS is a power of two.
template <int VECTORS, int RUN_LENGTH = VECTORS * FLOAT_LANES>
inline void sort_lanes(FloatLanes* vectors) {
    if constexpr (RUN_LENGTH > 1) {
        sort_lanes<VECTORS, RUN_LENGTH / 2>(vectors);
        order_pairs<VECTORS, RUN_LENGTH - 1, RUN_LENGTH / 2>(vectors);
        finish_merge<VECTORS, RUN_LENGTH / 4>(vectors);
    }
}

}  // namespace annstore::ANNSTORE_LEVEL
