#include "distances/families/scan.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// A mask of sites among which are the lowest `wanted`. Each of that many groups has one within the limit.
uint64_t contenders(const Run<double>& keys, int wanted) {
    constexpr int GROUPS = RUN / 4;
    if (keys.count <= RUN / 2 || wanted > GROUPS) return keys.within(INF);
    Lanes limit{};
    for (int first = 0; first < wanted; first += LANES) {
        Lanes lowest = load(keys.values + first);
        for (int j = first + GROUPS; j < keys.count; j += GROUPS)
            lowest = least(load(keys.values + j), lowest);
        limit = greatest(lowest, limit);
    }
    return keys.within(-least_lane(-limit));
}

// Ranks some keys' leading bits by counting. The order only saves work: `offer` decides what enters.
template <int SITES>
void rank_roughly(const Run<double>& keys, uint64_t some, uint8_t* by_rank) {
    constexpr int32_t SLOT_BITS = RUN - 1;  // the low bits of a code, which make it distinct
    int32_t codes[SITES];
    int count = 0;
    std::fill_n(codes, SITES, INT32_MAX);
    for (; some; some &= some - 1) {
        int64_t bits = 0;
        std::memcpy(&bits, keys.values + first_bit(some), sizeof bits);
        codes[count++] = (int32_t(bits >> 32) & ~SLOT_BITS) | first_bit(some);
    }
    int32_t ranks[SITES];
    for (int j = 0; j < SITES; j++) ranks[j] = codes[0] < codes[j];
    for (int other = 1; other < count; other++)
        for (int j = 0; j < SITES; j++) ranks[j] += codes[other] < codes[j];
    for (int j = 0; j < count; j++) by_rank[ranks[j]] = uint8_t(codes[j] & SLOT_BITS);
}

// Offers as many sites as the result still lacks, roughly in ascending order, so that each enters at
// the end. Returns them as a mask.
uint64_t offer_lowest(Block block, const Run<double>& keys, Nearest& best) {
    uint8_t by_rank[RUN] = {};
    const uint64_t some = contenders(keys, best.wanted() - best.count());
    if (__builtin_popcountll(some) > RUN / 2) rank_roughly<RUN>(keys, some, by_rank);
    else rank_roughly<RUN / 2>(keys, some, by_rank);
    uint64_t offered = 0;
    int lacking = least(__builtin_popcountll(some), best.wanted() - best.count());
    for (int rank = 0; rank < lacking; rank++) {
        int j = by_rank[rank];
        best.offer(keys.values[j], block.id(keys.first + j), keys.first + j);
        offered |= uint64_t(1) << j;
    }
    return offered;
}

// Counts or keeps the sites that are within the radius however their roots round. Returns them as a mask.
uint64_t take_sure(Block block, const Run<double>& keys, Nearest& best) {
    const uint64_t sure = keys.within(best.sure_limit());
    uint64_t taken = sure;
    for (uint64_t mask = best.takes_any_id() ? 0 : sure; mask; mask &= mask - 1)
        taken ^= uint64_t(!best.takes(block.id(keys.first + first_bit(mask)))) << first_bit(mask);
    if (best.only_counts() || !taken) {
        best.tally += __builtin_popcountll(taken);
        return sure;
    }
    alignas(64) double distances[RUN];
    for (int j = 0; j < keys.count; j += LANES)
        store(distances + j, distance_of(best.units(), load(keys.values + j)));
    Hit hits[RUN];
    Hit* end = hits;
    for (; taken; taken &= taken - 1)
        *end++ = {distances[first_bit(taken)], block.id(keys.first + first_bit(taken))};
    best.all_hits()->insert(best.all_hits()->end(), hits, end);
    return sure;
}

}  // namespace

void add_costs_to_run(const LeafCosts& costs, Run<double>& keys) {
    keys.compute([&](int slot) {
        const Lanes own = load(keys.values + (slot - keys.first));
        return distance_of(costs.key_units, own) + load(costs.column + slot);
    });
}

void leave_out_if_lowest(const Block& block, Run<double>& keys, int64_t id) {
    for (uint64_t mask = keys.within(keys.lowest); mask; mask &= mask - 1) {
        const int j = first_bit(mask);
        if (block.id(keys.first + j) != id) continue;
        keys.values[j] = INF;
        std::fill(keys.values + keys.count, keys.values + round_up(keys.count, LANES), INF);  // the padding
        return keys.compute([&](int slot) { return load(keys.values + (slot - keys.first)); });
    }
}

void offer_run(const Block& block, const Run<double>& keys, Nearest& best) {
    constexpr int MIN_RANKED = 4;
    uint64_t offered = best.wanted() - best.count() >= MIN_RANKED ? offer_lowest(block, keys, best) : 0;
    if (!best.wanted() && !best.entered) offered = take_sure(block, keys, best);
    bool only_lowest_can_win = best.wanted() == 1 && !best.filter;
    double limit = only_lowest_can_win ? with_ties(keys.lowest) : best.limit();
    for (uint64_t mask = keys.within(limit) & ~offered; mask; mask &= mask - 1) {
        int j = first_bit(mask);
        best.offer(keys.values[j], block.id(keys.first + j), keys.first + j);
    }
}

}  // namespace annstore::ANNSTORE_LEVEL
