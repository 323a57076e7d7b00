// The loops that distances scan a leaf with.
#pragma once
#include "distances/families/views.hpp"

namespace annstore::ANNSTORE_LEVEL {

constexpr int RUN = 64;  // sites scanned at a time: one bit each in a mask

inline int column_stride(int count) { return round_up(count, MAX_LANES); }

// Copies some adjacent columns of the sites into the block's, from `to` on. The padding repeats the
// last site.
inline void fill_columns(const Block& block, SiteTable sites, SiteField from, int columns, int to) {
    const int count = block.count;
    assert(block.stride == column_stride(count));
    for (int k = 0; k < columns; k++) {
        double* __restrict column = block.data + size_t(to + k) * block.stride;
        std::fill_n(column + block.stride - MAX_LANES, MAX_LANES, sites[count - 1].at(from, k));
        for (int j = 0; j < count; j++) column[j] = sites[j].at(from, k);
    }
}

// One of the block's columns, for the sites from j on.
inline Lanes column_at(const Block& block, int column, int j) {
    return load(block.data + size_t(column) * block.stride + j);
}

// Some consecutive sites of a block, and a number for each.
template <class Scalar>
struct Run {
    int first;
    int count;
    Scalar lowest;
    alignas(64) Scalar values[RUN];

    Run() = default;
    Run(const Block& block, int from) { cover(block, from); }

    void cover(const Block& block, int from) {
        first = from;
        count = least(RUN, block.count - from);
    }

    // `lanes_from(j)` gives the values of the block's sites from j on. Left to its own budget, a compiler
    // stops inlining that in a large file.
    template <class LanesFrom>
    [[gnu::flatten]] void compute(LanesFrom lanes_from) {
        Lanes least_so_far = splat(INF);
        for (int j = 0; j < count; j += LANES) {
            Lanes lanes = lanes_from(first + j);
            *reinterpret_cast<Lanes*>(values + j) = lanes;  // after a memcpy, pointers would be loaded again
            least_so_far = least(lanes, least_so_far);
        }
        lowest = least_lane(least_so_far);
    }

    uint64_t within(Scalar limit) const { return mask_within(values, count, limit); }
};

// Turns a run's keys into distances with their costs.
void add_costs_to_run(const LeafCosts& costs, Run<double>& keys);

// Sees to it that the run's lowest key is not that of this id.
void leave_out_if_lowest(const Block& block, Run<double>& keys, int64_t id);

// Offers each site of a run whose key could enter `best`. Its lowest is not the skipped one.
void offer_run(const Block& block, const Run<double>& keys, Nearest& best);

// One pass that finds the lowest key, and offers its site. False, with nothing offered, if another may tie
// or a key is negative. Sites are taken in groups of MAX_LANES, and only the winner's group is looked into.
template <class KeysFrom>
[[gnu::flatten]] inline bool offer_sole_lowest(const Block& block, Nearest& best, KeysFrom keys_from) {
    Lanes lowest = splat(INF);
    Lanes second = lowest;  // the lowest of the other groups
    Lanes starts{};         // of the group in which each lane had its lowest
    Lanes start{};
    for (int j = 0; j < block.count; j += MAX_LANES, start += MAX_LANES) {
        Lanes keys = keys_from(j);
        for (int i = LANES; i < MAX_LANES; i += LANES) keys = least(keys_from(j + i), keys);
        starts = lowest <= keys ? starts : start;
        second = least(greatest(keys, lowest), second);
        lowest = least(keys, lowest);
    }
    const double key = least_lane(lowest);
    if (key > best.limit()) return true;
    const Lanes tie = splat(with_ties(key));
    const uint64_t lanes = at_most(lowest, tie);
    if (!lanes) return false;  // the key is negative, as a damaged leaf's may be too
    const int first = int(starts[first_bit(lanes)]);
    uint64_t sites = 0;
    for (int i = 0; i < MAX_LANES; i += LANES) sites |= at_most(keys_from(first + i), tie) << i;
    sites &= low_bits(block.count - first);
    if (!sites || (lanes & (lanes - 1)) | (sites & (sites - 1)) | at_most(second, tie)) return false;
    const int slot = first + first_bit(sites);
    best.offer(key, block.id(slot), slot);
    return true;
}

// For distances that compute true keys a vector at a time: `keys_from(j)` gives those from site j on.
template <class KeysFrom>
inline void scan_keys(const Block& block, Nearest& best, KeysFrom keys_from) {
    best.evaluations += block.count;
    if (best.wanted() == 1 && best.takes_any_id() && !best.costs && offer_sole_lowest(block, best, keys_from))
        return;
    for (int first = 0; first < block.count; first += RUN) {
        Run<double> keys(block, first);
        keys.compute(keys_from);
        if (best.costs) add_costs_to_run(*best.costs, keys);
        if (best.skipped != MISSING && keys.lowest <= best.limit())
            leave_out_if_lowest(block, keys, best.skipped);
        if (keys.lowest <= best.limit()) offer_run(block, keys, best);
    }
}

// Evaluates the sites of a run whose lower bounds are within the limit, the likeliest first.
// `as_bound(key)` puts a key in the units of those bounds.
template <class Scalar, class AsBound, class KeyOf>
inline void evaluate_survivors(const Block& block, const Run<Scalar>& lower, Nearest& best, AsBound as_bound,
                               KeyOf key_of) {
    const LeafCosts* costs = best.costs;
    const double least_cost = costs ? costs->lowest : 0;
    auto limit = [&](double cost) {
        return as_bound(costs ? costs->key_limit(best.limit(), cost) : best.limit());
    };
    if (lower.lowest > limit(least_cost)) return;
    uint64_t likeliest = lower.within(lower.lowest);
    for (bool is_first_pass : {true, false}) {
        uint64_t mask = is_first_pass ? likeliest : lower.within(limit(least_cost)) & ~likeliest;
        for (; mask; mask &= mask - 1) {
            int j = first_bit(mask);
            int slot = lower.first + j;
            const double cost = costs ? costs->column[slot] : 0;
            if (lower.values[j] > limit(cost)) continue;
            best.evaluations++;
            const double key = key_of(slot);
            best.offer(costs ? costs->added_to(key, cost) : key, block.id(slot), slot);
        }
    }
}

// For bounds that are in the units of keys.
constexpr auto AS_KEY = [](double key) { return key; };

// For a costly key: a block of some columns to filter by, followed by whole sites for the survivors.
class FilteredBlocks {
public:
    FilteredBlocks(SiteField first, int columns, int site_width)
        : first(first), columns(columns), site_width(site_width) {}

    size_t size(int count) const {
        return size_t(column_stride(count)) * columns + size_t(count) * site_width;
    }

    void fill(Block& block, SiteTable table) const {
        block.stride = column_stride(block.count);
        fill_columns(block, table, first, columns, 0);
        std::copy_n(table.rows, size_t(block.count) * site_width, whole_sites(block));
    }

    SiteTable sites(const Block& block) const { return {whole_sites(block), site_width}; }

    // A field among the filter's columns, for the sites from j on.
    Lanes at(const Block& block, int j, SiteField field, int index = 0) const {
        assert(field.first >= first.first && field.first + index < first.first + columns);
        return column_at(block, field.first - first.first + index, j);
    }

    // `lower_from(j)` bounds the sites from j on, in the units of `as_bound(key)`.
    template <class LowerFrom, class AsBound, class KeyOf>
    void scan(const Block& block, Nearest& best, LowerFrom lower_from, AsBound as_bound, KeyOf key_of) const {
        for (int start = 0; start < block.count; start += RUN) {
            Run<double> lower(block, start);
            lower.compute(lower_from);
            evaluate_survivors(block, lower, best, as_bound,
                               [&](int slot) { return key_of(sites(block)[slot]); });
        }
    }

private:
    SiteField first;
    int columns;
    int site_width;

    double* whole_sites(const Block& block) const { return block.data + size_t(block.stride) * columns; }
};

}  // namespace annstore::ANNSTORE_LEVEL
