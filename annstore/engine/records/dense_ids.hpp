// Puts ids in order without sorting them, where a bitmap of their range is not much larger than they are.
#pragma once
#include <algorithm>
#include <utility>
#include <vector>

#include "numeric/scalars.hpp"

namespace annstore {

class DenseIds {
public:
    // `count` is not 0.
    DenseIds(const int64_t* ids, size_t count) : ids(ids), count(count) {
        const auto [low, high] = std::minmax_element(ids, ids + count);
        lowest = *low;
        words = (uint64_t(*high) - lowest) / 64 + 1;
    }

    bool are_dense() const { return words <= 2 * count; }

    // Returns the distinct ids in order, and writes the position there of each id.
    std::vector<int64_t> rank(int64_t* positions) const {
        struct Word {
            uint64_t bits;
            int64_t ids_before;
        };
        std::vector<Word> table(words);
        for (size_t i = 0; i < count; i++) table[offset(i) / 64].bits |= uint64_t(1) << offset(i) % 64;
        int64_t total = 0;
        for (Word& word : table) word.ids_before = std::exchange(total, total + count_bits(word.bits));
        std::vector<int64_t> distinct(total);
        for (size_t i = 0; i < count; i++) {
            const Word word = table[offset(i) / 64];
            positions[i] = word.ids_before + count_bits(word.bits & low_bits(int(offset(i) % 64)));
            distinct[positions[i]] = ids[i];
        }
        return distinct;
    }

private:
    const int64_t* ids;
    size_t count;
    uint64_t lowest = 0;
    uint64_t words = 0;

    uint64_t offset(size_t i) const { return uint64_t(ids[i]) - lowest; }
    static int count_bits(uint64_t bits) { return __builtin_popcountll(bits); }
};

}  // namespace annstore
