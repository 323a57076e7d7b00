// The lowest squares that a flat walk has met, kept without a branch for each site.
//
// A *code* is a square whose low bits are replaced by a *seat*: the turn at which the site's leaf was
// scanned, and its slot there. So codes are distinct, and one minimum gives both a square and its site.
#pragma once
#include "distances/block.hpp"
#include "numeric/lanes.hpp"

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

// Each shortlist has these methods. `squares_from(j)` gives the squares of a block's sites from j on.
//   add     takes in a leaf's sites that are within the limit.
//   limit   is above the square of every site that can rank among the wanted ones, or infinite.
//   seats   writes those of the sites within a limit, roughly in order. Returns how many, or TOO_MANY.
constexpr int TOO_MANY = -1;

class ShortlistOfOne {
public:
    static constexpr int SIZE = 1;

    ShortlistOfOne(int /*wanted*/, double slack) : slack(slack) {}

    // The padding repeats the last site, which then seems to tie. That costs only time.
    template <class SquaresFrom>
    void add(const Block& block, int turn, double /*limit*/, SquaresFrom squares_from) {
        WordLanes seats = lane_numbers<WordLanes>() + int64_t(turn) * FLAT_SLOTS;
        for (int j = 0; j < block.count; j += LANES, seats += LANES) {
            const auto codes = Lanes((WordLanes(squares_from(j)) & ~int64_t(SEAT_MASK)) | seats);
            second = least(greatest(codes, lowest), second);
            lowest = least(codes, lowest);
        }
        winner = least_lane(lowest);
    }

    double limit() const { return winner < LARGEST ? above_code(winner, SEAT_MASK, slack) : INF; }

    int seats(double limit, int* out) const {
        const uint64_t lanes = at_most(lowest, splat(limit));
        *out = int(bits_as<uint64_t>(winner) & SEAT_MASK);
        return (lanes & (lanes - 1)) | at_most(second, splat(limit)) ? TOO_MANY : lanes != 0;
    }

private:
    Lanes lowest = splat(INF);
    Lanes second = lowest;  // in each lane
    double winner = INF;
    double slack;
};

// A code is here the high half of a square, so twice as many fit a vector. It is held as a float, since
// positive floats are ordered as their bits are.
template <int CODES>
class SortedShortlist {
public:
    static constexpr int SIZE = CODES;

    SortedShortlist(int wanted, double slack) : wanted(wanted), slack(slack) {
        for (FloatLanes& part : sorted) part = splat(bits_as<float>(NO_SITE));
    }

    template <class SquaresFrom>
    void add(const Block& block, int turn, double limit, SquaresFrom squares_from) {
        alignas(64) float codes[FLAT_SLOTS];
        // The even lanes come from one vector of squares, and the odd lanes from the next.
        const auto lanes = lane_numbers<HalfWordLanes>();
        HalfWordLanes slots = (lanes >> 1) + (lanes & 1) * LANES;
        for (int j = 0; j < FLAT_SLOTS; j += FLOAT_LANES, slots += FLOAT_LANES) {
            const int last = block.stride - LANES;
            const auto even = UnsignedWordLanes(squares_from(least(j, last))) >> 32;
            const auto odd = UnsignedWordLanes(squares_from(least(j + LANES, last))) >> 32 << 32;
            const HalfWordLanes high = slots < block.count ? HalfWordLanes(even | odd) & ~SEAT_MASK : NO_SITE;
            store(codes + j, FloatLanes(high | (slots + turn * FLAT_SLOTS)));
        }
        if (turn == 0) {
            begin_with_minima(codes);
            limit = least(this->limit(), limit);
        }
        for (uint64_t mask = mask_within(codes, FLAT_SLOTS, code_of(limit)); mask; mask &= mask - 1)
            insert(splat(codes[first_bit(mask)]));
    }

    double limit() const {
        const auto code = bits_as<int32_t>(at(wanted - 1));
        if (uint32_t(code) >= NO_SITE) return INF;
        return above_code(bits_as<double>(uint64_t(code) << 32), uint64_t(SEAT_MASK) << 32 | UINT32_MAX,
                          slack);
    }

    int seats(double limit, int* out) const {
        alignas(64) float codes[SIZE];
        std::memcpy(codes, sorted, sizeof codes);
        const int count = __builtin_popcountll(mask_within(codes, SIZE, code_of(limit)));
        for (int i = 0; i < SIZE; i++) out[i] = bits_as<int32_t>(codes[i]) & SEAT_MASK;
        return count < SIZE ? count : TOO_MANY;
    }

private:
    static constexpr int VECTORS = SIZE / FLOAT_LANES;
    static constexpr int32_t NO_SITE = 0x7f000000;  // above any square in the domain, and finite as a float

    FloatLanes sorted[VECTORS];
    int wanted;
    double slack;

    // The largest code that a square within the limit can have.
    static float code_of(double limit) {
        return bits_as<float>(least(int32_t(bits_as<uint64_t>(limit) >> 32) | SEAT_MASK, NO_SITE - 1));
    }

    float at(int rank) const {
        float code = 0;
        std::memcpy(&code, reinterpret_cast<const char*>(sorted) + rank * sizeof code, sizeof code);
        return code;
    }

    void insert(FloatLanes code) {
        for (int i = VECTORS - 1; i >= 0; i--) {
            const FloatLanes before = shifted_up(sorted[i], i ? sorted[i - 1] : FloatLanes{});
            sorted[i] = least(sorted[i], greatest(before, code));
        }
    }

    // Moves the lowest of each of SIZE groups into the list, which they order by counting. That gives a
    // limit which few of the others are within.
    void begin_with_minima(float* codes) {
        FloatLanes minima[VECTORS];
        for (int i = 0; i < VECTORS; i++) {
            float* first = codes + ptrdiff_t(i) * FLOAT_LANES;
            minima[i] = load(first);
            for (int j = SIZE; j < FLAT_SLOTS; j += SIZE) {
                const FloatLanes next = load(first + j);
                store(first + j, greatest(next, minima[i]));
                minima[i] = least(next, minima[i]);
            }
            store(first, minima[i]);
        }
        HalfWordLanes ranks[VECTORS] = {};
        for (int other = 0; other < SIZE; other++)
            for (int i = 0; i < VECTORS; i++) ranks[i] -= splat(codes[other]) < minima[i];
        alignas(64) int32_t rank_of[SIZE];
        alignas(64) float by_rank[SIZE];
        std::memcpy(rank_of, ranks, sizeof ranks);
        std::memcpy(by_rank, sorted, sizeof sorted);
        for (int j = 0; j < SIZE; j++) by_rank[rank_of[j]] = codes[j];
        std::memcpy(sorted, by_rank, sizeof sorted);
        for (int j = 0; j < SIZE; j += FLOAT_LANES) store(codes + j, splat(bits_as<float>(NO_SITE)));
    }
};

}  // namespace annstore::ANNSTORE_LEVEL
