// Which sites a query may return.
#pragma once
#include <algorithm>
#include <cstdint>
#include <vector>

namespace annstore {

// Spreads a key's bits into the high ones, by Fibonacci hashing.
inline uint64_t scramble(uint64_t key) { return key * 0x9e3779b97f4a7c15; }

// Sorted ids, which are not copied, behind a table of bits. Where the ids lie close together each has
// its own bit. Otherwise a hash chooses the bit, and a set bit is confirmed by a search.
class IdSet {
public:
    IdSet(const int64_t* sorted, size_t count);

    size_t size() const { return count; }
    // If not, the sorted ids are never read again.
    bool needs_ids() const { return hash_shift; }
    size_t table_bytes() const { return sizeof(uint64_t) * bits.size(); }

    bool has(int64_t id) const {
        if (uint64_t(id) - lowest > span) return false;
        uint64_t bit = bit_of(id);
        if (!(bits[bit / 64] >> bit % 64 & 1)) return false;
        return !hash_shift || std::binary_search(sorted, sorted + count, id);
    }

private:
    const int64_t* sorted;
    size_t count;
    uint64_t lowest;
    uint64_t span;
    int hash_shift = 0;  // 0 if each id has its own bit
    std::vector<uint64_t> bits;

    uint64_t bit_of(int64_t id) const {
        return hash_shift ? scramble(id) >> hash_shift : uint64_t(id) - lowest;
    }
};

// Ids that are added in ascending runs. It keeps a run's ids only where they lie too far apart for a bitmap.
class CompressedIdSet {
public:
    bool can_take(const int64_t* ids, size_t count) const {
        return std::is_sorted(ids, ids + count) && (!count || firsts.empty() || firsts.back() < ids[0]);
    }
    void append(const int64_t* sorted, size_t count);

    size_t size() const { return total; }
    size_t bytes() const { return held_bytes; }

    bool has(int64_t id) const {
        const auto after = std::upper_bound(firsts.begin(), firsts.end(), id);
        return after != firsts.begin() && runs[after - firsts.begin() - 1].has(id);
    }

private:
    std::vector<int64_t> firsts;
    std::vector<IdSet> runs;
    std::vector<std::vector<int64_t>> sparse_ids;
    size_t total = 0;
    size_t held_bytes = 0;
};

// A null set restricts nothing.
struct Filter {
    const IdSet* allowed = nullptr;
    const IdSet* excluded = nullptr;
    const IdSet* deleted = nullptr;
    // Sites that are not in it count as deleted. It is never set without `deleted`.
    const CompressedIdSet* matching = nullptr;

    bool passes_all() const { return !allowed && !excluded && !deleted; }
    bool is_deleted(int64_t id) const {
        return deleted && ((matching && !matching->has(id)) || deleted->has(id));
    }
    bool passes(int64_t id) const {
        return (!allowed || allowed->has(id)) && !(excluded && excluded->has(id)) && !is_deleted(id);
    }
};

}  // namespace annstore
