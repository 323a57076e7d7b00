// A leaf's sites, in whatever layout its distance scans fastest, and then their ids.
#pragma once
#include <cstdint>
#include <cstring>

namespace annstore {

// An id is seldom read, so it takes only the bytes by which it differs from a base. More leaves then fit
// the cache.
struct Block {
    int count = 0;
    int stride = 0;
    double* data = nullptr;
    uint64_t id_base = 0;
    uint32_t ids_at = 0;    // in words from `data`
    uint32_t id_bytes = 8;  // from 1 to 8

    // Each is read and written as a whole word, so the last needs room for one.
    static size_t id_words(size_t ids, size_t id_bytes) { return ((ids - 1) * id_bytes + 15) / 8; }

    int64_t id(int slot) const {
        uint64_t word;
        std::memcpy(&word, id_address(slot), sizeof word);
        return int64_t(id_base + (word & UINT64_MAX >> (64 - 8 * id_bytes)));
    }

    void prefetch_ids() const {
        __builtin_prefetch(id_address(0));
        __builtin_prefetch(id_address(count - 1));
    }

    void write_ids(const int64_t* ids, int total) const {
        const Block block = *this;  // which the compiler can see that no store changes
        for (int slot = 0; slot < total; slot++) {
            const uint64_t word = uint64_t(ids[slot]) - block.id_base;
            std::memcpy(block.id_address(slot), &word, sizeof word);
        }
    }

private:
    char* id_address(int slot) const {
        return reinterpret_cast<char*>(data + ids_at) + size_t(slot) * id_bytes;
    }
};

}  // namespace annstore
