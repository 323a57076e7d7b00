// The loops that metrics scan a leaf with.
#pragma once
#include "distances/metric.hpp"

namespace annstore {

constexpr int RUN = 64;  // sites scanned at a time: one bit each in a mask

// Blocks are padded to the widest vector, so that they have one size on every machine.
inline int column_stride(int count) { return round_up(count, 8); }

// Copies some adjacent columns of the rows. The padding repeats the last site.
inline void fill_columns(const Block& block, const double* rows, int width, int first, int columns,
                         double* out) {
    for (int k = 0; k < columns; k++)
        for (int j = 0; j < block.stride; j++)
            out[size_t(k) * block.stride + j] = rows[size_t(least(j, block.count - 1)) * width + first + k];
}

template <class Scalar>
inline uint64_t lanes_within(const Scalar* values, int count, Scalar limit) {
    uint64_t mask = 0;
    for (int j = 0; j < count; j += VECTOR_BYTES / sizeof(Scalar))
        mask |= at_most(load(values + j), splat(limit)) << j;
    return mask & low_bits(count);
}

// Stores `column(first + j)` for a run of sites, and returns the least value.
template <class Column>
inline double compute_run(double* values, int first, int count, Column column) {
    Doubles lowest = splat(INF);
    for (int j = 0; j < count; j += DOUBLES) {
        Doubles lanes = column(first + j);
        store(values + j, lanes);
        lowest = least(lanes, lowest);
    }
    return least_lane(lowest);
}

// Offers the sites that fill an unfilled result, roughly in ascending order: each then enters once,
// and at the end. Returns them as a mask. The keys' leading bits are ranked by counting.
template <int SITES>
inline uint64_t offer_lowest(const Block& block, Nearest& best, const double* keys, int first, int count) {
    int32_t codes[SITES], ranks[SITES] = {};
    uint8_t by_rank[SITES];
    for (int j = 0; j < SITES; j++) {
        int64_t bits;
        std::memcpy(&bits, keys + j, 8);
        codes[j] = (j < count ? int32_t(bits >> 32) & ~63 : INT32_MAX - 63) | j;
    }
    for (int other = 0; other < count; other++)
        for (int j = 0; j < SITES; j++) ranks[j] += codes[other] < codes[j];
    for (int j = 0; j < count; j++) by_rank[ranks[j]] = uint8_t(j);
    uint64_t offered = 0;
    for (int rank = 0, end = least(count, best.wanted() - best.count()); rank < end; rank++) {
        int j = by_rank[rank];
        best.offer(keys[j], block.ids[first + j], first + j);
        offered |= uint64_t(1) << j;
    }
    return offered;
}

// For metrics that compute true keys a vector at a time: `keys(j)` gives those from site j on.
template <class Keys>
inline void scan_keys(const Block& block, Nearest& best, Keys keys) {
    best.evaluations += block.count;
    for (int first = 0; first < block.count; first += RUN) {
        alignas(64) double values[RUN];
        int count = least(RUN, block.count - first);
        double lowest = compute_run(values, first, count, keys);
        if (lowest > best.limit) continue;
        uint64_t offered = 0;
        if (best.wanted() - best.count() > 3)
            offered = count > RUN / 2 ? offer_lowest<RUN>(block, best, values, first, count)
                                      : offer_lowest<RUN / 2>(block, best, values, first, count);
        double limit = best.wanted() == 1 && !best.filter ? lowest : best.limit;
        for (uint64_t mask = lanes_within(values, count, limit) & ~offered; mask; mask &= mask - 1) {
            int j = first_bit(mask);
            best.offer(values[j], block.ids[first + j], first + j);
        }
    }
}

// Evaluates the sites of a run whose lower bounds are within `limit()`, the likeliest first.
template <class Scalar, class Limit, class Key>
inline void evaluate_survivors(const Block& block, Nearest& best, const Scalar* lower, int first, int count,
                               Scalar lowest, Limit limit, Key key) {
    if (lowest > limit()) return;
    auto evaluate = [&](uint64_t mask) {
        for (; mask; mask &= mask - 1) {
            int j = first_bit(mask);
            if (lower[j] > limit()) continue;
            best.evaluations++;
            best.offer(key(first + j), block.ids[first + j], first + j);
        }
    };
    uint64_t likeliest = lanes_within(lower, count, lowest);
    evaluate(likeliest);
    evaluate(lanes_within(lower, count, limit()) & ~likeliest);
}

// For metrics with a costly key: `lower(j)` bounds those from site j on, and `key(j)` is one site's own.
template <class Lower, class Key>
inline void scan_bounded(const Block& block, Nearest& best, Lower lower, Key key) {
    for (int first = 0; first < block.count; first += RUN) {
        alignas(64) double values[RUN];
        int count = least(RUN, block.count - first);
        double lowest = compute_run(values, first, count, lower);
        evaluate_survivors(block, best, values, first, count, lowest, [&] { return best.limit; }, key);
    }
}

// A block of some columns to filter by, followed by whole rows for the survivors.
struct FilterColumns {
    int first = 0, count = 0;

    size_t doubles(int sites, int width) const {
        return size_t(column_stride(sites)) * count + size_t(sites) * width;
    }
    void fill(Block& block, const double* rows, int width) const {
        block.stride = column_stride(block.count);
        fill_columns(block, rows, width, first, count, block.data);
        std::copy_n(rows, size_t(block.count) * width, block.data + size_t(block.stride) * count);
    }
    const double* row(const Block& block, int j, int width) const {
        return block.data + size_t(block.stride) * count + size_t(j) * width;
    }
};

inline Doubles column_at(const Block& block, int column, int j) {
    return load(block.data + size_t(column) * block.stride + j);
}

}  // namespace annstore
