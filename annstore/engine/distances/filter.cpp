#include "distances/filter.hpp"

#include <cassert>

#include "numeric/scalars.hpp"

namespace annstore {

IdSet::IdSet(const int64_t* sorted, size_t count)
    : sorted(sorted),
      count(count),
      lowest(count ? sorted[0] : 0),
      span(count ? uint64_t(sorted[count - 1]) - lowest : 0) {
    // So the table never takes more memory than the ids do.
    constexpr uint64_t MAX_BITS_AN_ID = 64;
    constexpr int LOG_HASHED_BITS_AN_ID = 5;
    assert(std::is_sorted(sorted, sorted + count));
    uint64_t last_bit = span;
    if (span > MAX_BITS_AN_ID * count) {
        hash_shift = 64 - floor_log2(count) - LOG_HASHED_BITS_AN_ID;
        last_bit = UINT64_MAX >> hash_shift;
    }
    bits.resize(last_bit / 64 + 1);
    for (size_t i = 0; i < count; i++) {
        uint64_t bit = bit_of(sorted[i]);
        bits[bit / 64] |= uint64_t(1) << bit % 64;
    }
}

void CompressedIdSet::append(const int64_t* sorted, size_t count) {
    constexpr size_t RUN_OVERHEAD = 160;
    if (!count) return;
    assert(can_take(sorted, count));
    std::vector<int64_t> ids(sorted, sorted + count);
    const IdSet& run = runs.emplace_back(ids.data(), count);
    firsts.push_back(sorted[0]);
    total += count;
    held_bytes += RUN_OVERHEAD + run.table_bytes() + (run.needs_ids() ? sizeof(int64_t) * count : 0);
    if (run.needs_ids()) sparse_ids.push_back(std::move(ids));  // which leaves them where they are
}

}  // namespace annstore
