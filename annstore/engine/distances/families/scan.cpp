#include "distances/families/scan.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// A mask of sites among which are the lowest `wanted`. Each of that many groups has one within the limit.
uint64_t contenders(const Run<double>& keys, int wanted) {
    constexpr int GROUPS = RUN / 4;
    if (keys.count < RUN || wanted > GROUPS) return keys.within(INF);
    Lanes limit{};
    for (int first = 0; first < wanted; first += LANES) {
        Lanes lowest = load(keys.values + first);
        for (int j = first + GROUPS; j < RUN; j += GROUPS) lowest = least(load(keys.values + j), lowest);
        limit = greatest(lowest, limit);
    }
    return keys.within(-least_lane(-limit));
}

// Ranks some keys' leading bits by counting. The order only saves work: `offer` decides what enters.
template <int SITES>
void rank_roughly(const Run<double>& keys, uint64_t some, uint8_t* by_rank) {
    constexpr int32_t SLOT_BITS = RUN - 1;  // the low bits of a code, which make it distinct
    int32_t codes[SITES];
    int32_t ranks[SITES] = {};
    for (int j = 0; j < SITES; j++) {
        int64_t bits = 0;
        std::memcpy(&bits, keys.values + j, sizeof bits);
        int32_t leading = j < keys.count ? int32_t(bits >> 32) : INT32_MAX;
        codes[j] = (leading & ~SLOT_BITS) | j;
    }
    for (uint64_t mask = some; mask; mask &= mask - 1) {
        const int32_t other = codes[first_bit(mask)];
        for (int j = 0; j < SITES; j++) ranks[j] += other < codes[j];
    }
    for (uint64_t mask = some; mask; mask &= mask - 1)
        by_rank[ranks[first_bit(mask)]] = uint8_t(first_bit(mask));
}

}  // namespace

uint64_t offer_lowest(Block block, const Run<double>& keys, Nearest& best) {
    uint8_t by_rank[RUN] = {};
    const uint64_t some = contenders(keys, best.wanted() - best.count());
    if (keys.count > RUN / 2) rank_roughly<RUN>(keys, some, by_rank);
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

}  // namespace annstore::ANNSTORE_LEVEL
