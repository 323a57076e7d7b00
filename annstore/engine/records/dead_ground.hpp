// Remembers, for branches of one site tree, which children hold no site that passes some filter.
// Threads share it without locks. It may forget, which only costs time.
#pragma once
#include <atomic>

#include "distances/filter.hpp"
#include "numeric/scalars.hpp"

namespace annstore {

class DeadGround {
public:
    // For a tree of that many records, in which at most that many sites fail the filter.
    DeadGround(int64_t records, size_t dead_sites) {
        constexpr size_t SITES_A_BRANCH = 32;  // with a dead child, as a rule
        constexpr size_t RECORDS_A_BRANCH = 4;
        constexpr size_t MAX_BRANCHES = 1 << 20;
        size_t branches = least(dead_sites / SITES_A_BRANCH, size_t(records) / RECORDS_A_BRANCH + 1);
        if (!branches) return;
        int bits = floor_log2(least(branches, MAX_BRANCHES)) + 1;
        shift = 64 - bits;
        entries = std::vector<Entry>((size_t(1) << bits) + MAX_PROBES);
    }

    // One bit a child.
    uint32_t dead_children(uint64_t branch) const {
        if (entries.empty()) return 0;
        const Entry* first = &entries[scramble(branch) >> shift];
        for (const Entry* entry = first; entry < first + MAX_PROBES; entry++) {
            uint64_t owner = entry->branch.load(std::memory_order_relaxed);
            if (owner == branch) return entry->children.load(std::memory_order_relaxed);
            if (owner == NO_BRANCH) break;
        }
        return 0;
    }

    void add(uint64_t branch, int child) {
        if (entries.empty()) return;
        Entry* first = &entries[scramble(branch) >> shift];
        for (Entry* entry = first; entry < first + MAX_PROBES; entry++) {
            uint64_t owner = NO_BRANCH;
            if (entry->branch.compare_exchange_strong(owner, branch) || owner == branch) {
                entry->children |= 1U << child;
                return;
            }
        }
    }

private:
    static constexpr uint64_t NO_BRANCH = 0;  // a branch's ID is above its children's
    static constexpr int MAX_PROBES = 16;
    struct Entry {
        std::atomic<uint64_t> branch{NO_BRANCH};
        std::atomic<uint32_t> children{0};
    };

    int shift = 0;
    std::vector<Entry> entries;
};

}  // namespace annstore
