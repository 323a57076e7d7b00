#include "distances/families/scan.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// Ranks the keys' leading bits by counting. The order only saves work: `offer` decides what enters.
template <int SITES>
void rank_roughly(const Run<double>& keys, uint8_t* by_rank) {
    constexpr int32_t SLOT_BITS = RUN - 1;  // the low bits of a code, which make it distinct
    int32_t codes[SITES];
    int32_t ranks[SITES] = {};
    for (int j = 0; j < SITES; j++) {
        int64_t bits = 0;
        std::memcpy(&bits, keys.values + j, sizeof bits);
        int32_t leading = j < keys.count ? int32_t(bits >> 32) : INT32_MAX;
        codes[j] = (leading & ~SLOT_BITS) | j;
    }
    for (int other = 0; other < keys.count; other++)
        for (int j = 0; j < SITES; j++) ranks[j] += codes[other] < codes[j];
    for (int j = 0; j < keys.count; j++) by_rank[ranks[j]] = uint8_t(j);
}

}  // namespace

uint64_t offer_lowest(Block block, const Run<double>& keys, Nearest& best) {
    uint8_t by_rank[RUN] = {};
    if (keys.count > RUN / 2) rank_roughly<RUN>(keys, by_rank);
    else rank_roughly<RUN / 2>(keys, by_rank);
    uint64_t offered = 0;
    int lacking = least(keys.count, best.wanted() - best.count());
    for (int rank = 0; rank < lacking; rank++) {
        int j = by_rank[rank];
        best.offer(keys.values[j], block.id(keys.first + j), keys.first + j);
        offered |= uint64_t(1) << j;
    }
    return offered;
}

}  // namespace annstore::ANNSTORE_LEVEL
