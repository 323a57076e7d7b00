// The lowest squares that a flat walk has met, kept without a branch for each site.
//
// A *code* is a square whose low bits are replaced by a *seat*: the turn at which the site's leaf was
// scanned, and its slot there. So codes are distinct, and one minimum gives both a square and its site.
#pragma once
#include <algorithm>

#include "distances/block.hpp"
#include "numeric/sorting_lanes.hpp"

namespace annstore::ANNSTORE_LEVEL {

constexpr int FLAT_SLOTS = 64;  // the most sites in a leaf
constexpr int FLAT_TURNS = 32;  // the most leaves in a walk
constexpr int SEAT_MASK = FLAT_SLOTS * FLAT_TURNS - 1;

// It is added to each square, so that no code is subnormal. A process may be set to read those as 0.
constexpr double LEAST_SQUARE = 0x1p-1000;

// A limit that exceeds the square which the code was made from, plus a FlatForm's slack, by a relative 2^-42
// at least. All its bits in `mask` are set, so a square that is within it has a code that is too.
inline double above_code(double code, uint64_t mask, double slack) {
    const double highest = bits_as<double>(bits_as<uint64_t>(code) | mask) + slack;
    return bits_as<double>((bits_as<uint64_t>(highest) | mask) + (mask + 1));
}

// A *short code* keeps only the high half of a square, so twice as many fit a vector. It is held as a float,
// since positive floats are ordered as their bits are.
constexpr int32_t NO_CODE = 0x7f000000;  // above any square in the domain, and finite as a float

// The high halves of two vectors of squares, one in the even lanes and one in the odd.
inline HalfWordLanes high_halves(Lanes even, Lanes odd) {
    return HalfWordLanes(UnsignedWordLanes(even) >> 32 | UnsignedWordLanes(odd) >> 32 << 32);
}
// Which of those squares each lane has.
inline HalfWordLanes order_of_halves() {
    const auto lanes = lane_numbers<HalfWordLanes>();
    return (lanes >> 1) + (lanes & 1) * LANES;
}
// The largest short code that a square within the limit can have.
inline float short_code_of(double limit, int32_t mask) {
    return bits_as<float>(least(int32_t(bits_as<uint64_t>(limit) >> 32) | mask, NO_CODE - 1));
}

// Each shortlist has these methods. `squares_from(j)` gives the squares of a block's sites from j on.
//   add     takes in a leaf's sites that are within the limit.
//   settle  must follow it. It does the part of that work whose length varies.
//   limit   is above the square of every site that can rank among the wanted ones, or infinite.
//   seats   writes those of the sites within a limit, roughly in order. Returns how many, or TOO_MANY.
constexpr int TOO_MANY = -1;

struct Wanted {
    int sites;
    double slack;  // a FlatForm's
};

// For one or two sites. Each lane keeps its lowest codes, one more than are wanted.
template <int WANTED>
class LaneShortlist {
public:
    static constexpr int SIZE = WANTED;

    void clear() { std::fill_n(lowest, WANTED + 1, splat(INF)); }

    template <class SquaresFrom>
    void add(const Block& block, int turn, double /*limit*/, Wanted /*wanted*/, SquaresFrom squares_from) {
        Lanes own[WANTED + 1];
        std::copy_n(lowest, WANTED + 1, own);
        WordLanes seats = lane_numbers<WordLanes>() + int64_t(turn) * FLAT_SLOTS;
        for (int j = 0; j < block.count; j += LANES, seats += LANES) {
            auto codes = Lanes((WordLanes(squares_from(j)) & ~int64_t(SEAT_MASK)) | seats);
            if (j + LANES > block.count) codes = first_lanes(codes, block.count - j);
            for (int i = WANTED; i > 0; i--) own[i] = least(greatest(codes, own[i - 1]), own[i]);
            own[0] = least(codes, own[0]);
        }
        std::copy_n(own, WANTED + 1, lowest);
    }

    void settle() {
        winners[0] = least_lane(lowest[0]);
        if constexpr (WANTED == 2) winners[1] = least_lane(lowest[0] == winners[0] ? lowest[1] : lowest[0]);
    }

    double limit(Wanted wanted) const {
        const double last = winners[WANTED - 1];
        return last < LARGEST ? above_code(last, SEAT_MASK, wanted.slack) : INF;
    }

    int seats(double limit, int* out) const {
        int count = 0;
        for (const Lanes codes : lowest) count += __builtin_popcountll(at_most(codes, splat(limit)));
        for (int i = 0; i < WANTED; i++) out[i] = int(bits_as<uint64_t>(winners[i]) & SEAT_MASK);
        return count <= WANTED ? count : TOO_MANY;
    }

private:
    Lanes lowest[WANTED + 1];
    double winners[WANTED];  // once a leaf has been added
};

// For more sites: their short codes, in order.
template <int CODES>
class SortedShortlist {
public:
    static constexpr int SIZE = CODES;

    void clear() {
        for (FloatLanes& part : sorted) part = splat(bits_as<float>(NO_CODE));
    }

    template <class SquaresFrom>
    void add(const Block& block, int turn, double limit, Wanted wanted, SquaresFrom squares_from) {
        HalfWordLanes slots = order_of_halves();
        for (int j = 0; j < FLAT_SLOTS; j += FLOAT_LANES, slots += FLOAT_LANES) {
            const int last = block.stride - LANES;
            const auto halves =
                high_halves(squares_from(least(j, last)), squares_from(least(j + LANES, last)));
            const HalfWordLanes high = slots < block.count ? halves & ~SEAT_MASK : NO_CODE;
            store(codes + j, FloatLanes(high | (slots + turn * FLAT_SLOTS)));
        }
        if (turn == 0) {
            begin_with_minima();
            limit = least(this->limit(wanted), limit);
        }
        entering = mask_within(codes, FLAT_SLOTS, short_code_of(limit, SEAT_MASK));
    }

    void settle() {
        FloatLanes own[VECTORS];
        std::copy_n(sorted, VECTORS, own);
        for (uint64_t mask = entering; mask; mask &= mask - 1) {
            const FloatLanes code = splat(codes[first_bit(mask)]);
            for (int i = VECTORS - 1; i >= 0; i--)
                own[i] = least(own[i], greatest(shifted_up(own[i], i ? own[i - 1] : FloatLanes{}), code));
        }
        std::copy_n(own, VECTORS, sorted);
    }

    double limit(Wanted wanted) const {
        const auto code = bits_as<int32_t>(at(wanted.sites - 1));
        if (uint32_t(code) >= NO_CODE) return INF;
        return above_code(bits_as<double>(uint64_t(code) << 32), uint64_t(SEAT_MASK) << 32 | UINT32_MAX,
                          wanted.slack);
    }

    int seats(double limit, int* out) const {
        int count = 0;
        for (int i = 0; i < VECTORS; i++) {
            count += __builtin_popcountll(at_most(sorted[i], splat(short_code_of(limit, SEAT_MASK))));
            store(out + ptrdiff_t(i) * FLOAT_LANES, HalfWordLanes(sorted[i]) & SEAT_MASK);
        }
        return count < SIZE ? count : TOO_MANY;
    }

private:
    static constexpr int VECTORS = SIZE / FLOAT_LANES;

    FloatLanes sorted[VECTORS];
    alignas(64) float codes[FLAT_SLOTS];  // of the last leaf
    uint64_t entering;                    // a mask of those

    float at(int rank) const {
        float code = 0;
        std::memcpy(&code, reinterpret_cast<const char*>(sorted) + rank * sizeof code, sizeof code);
        return code;
    }

    // Moves the lowest of each of SIZE groups into the list. That gives a
    // limit which few of the others are within.
    void begin_with_minima() {
        FloatLanes minima[VECTORS];
        for (int i = 0; i < VECTORS; i++) {
            float* first = codes + ptrdiff_t(i) * FLOAT_LANES;
            minima[i] = load(first);
            for (int j = SIZE; j < FLAT_SLOTS; j += SIZE) {
                const FloatLanes next = load(first + j);
                store(first + j, greatest(next, minima[i]));
                minima[i] = least(next, minima[i]);
            }
        }
        sort_lanes<VECTORS>(minima);
        std::copy_n(minima, VECTORS, sorted);
        for (int j = 0; j < SIZE; j += FLOAT_LANES) store(codes + j, splat(bits_as<float>(NO_CODE)));
    }
};

}  // namespace annstore::ANNSTORE_LEVEL
