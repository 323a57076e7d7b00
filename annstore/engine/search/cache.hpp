// Decoded records, shared by threads within a budget of memory. Segments never change, so nothing
// goes stale. Links point straight at decoded nodes, so a warm query takes no lock and no look-up.
//
// Branches stay, and leaves have the room that is left. Leaves lie in a queue of slabs. To make room
// the oldest slab goes, and those of its leaves that are in use are copied to the newest: that is
// CLOCK, with no fragments. Only when branches alone fill the budget is the whole arena replaced.
#pragma once
#include <list>
#include <map>
#include <mutex>

#include "search/decoded.hpp"
#include "search/slab.hpp"

namespace annstore {

// Whoever holds an epoch keeps every slab that was evicted since it began from being freed.
struct Epoch {
    std::list<Slab> evicted;
    std::shared_ptr<Epoch> next;
    std::atomic<bool> is_over{false};
};

// The bytes of leaves that one call may still put in the cache.
struct Quota {
    size_t in_free_room = SIZE_MAX;
    size_t displacing = 0;
};

class Shortcuts;

// A segment's shortcuts, which are made in the arena once enough queries have come.
struct ShortcutSlot {
    std::atomic<Shortcuts*> table{nullptr};
    std::atomic<int64_t> queries{0};
};

class Arena {
public:
    explicit Arena(size_t budget);

    // Evicts leaves until it is within the new budget.
    void set_budget(size_t bytes);

    bool is_full() const {
        return lasting_bytes.load(std::memory_order_relaxed) > budget.load(std::memory_order_relaxed);
    }
    size_t bytes() const { return mapped_bytes; }
    std::shared_ptr<Epoch> current_epoch();

    // Zeros that last as long as the arena does.
    char* allocate(size_t count);
    // A link that no parent holds.
    Link& link_to(uint32_t segment, uint64_t node);
    ShortcutSlot& shortcut_slot(uint32_t segment);

    // Perhaps copies the leaf in, and points its link at the copy.
    void offer(const Leaf& leaf, Quota& quota);

private:
    std::atomic<size_t> budget;
    const size_t slab_size;
    std::mutex mutex;
    std::atomic<size_t> mapped_bytes{0};  // evicted slabs count until they are freed
    std::atomic<size_t> lasting_bytes{0};
    size_t leaf_bytes = 0;
    unsigned offers_when_full = 0;
    std::list<Slab> lasting;
    std::list<Slab> leaves;  // the oldest first
    std::shared_ptr<Epoch> epoch = std::make_shared<Epoch>();
    std::map<std::pair<uint32_t, uint64_t>, Link> links;
    std::map<uint32_t, ShortcutSlot> shortcut_slots;

    size_t next_slab_size(size_t at_least) const;
    bool has_room_for(size_t count) const;
    void open_leaf_slab(size_t size);
    void evict_oldest(Slab* second_chance);
};

class Cache {
public:
    const std::shared_ptr<const Geometry> geometry;
    const size_t budget;
    const bool keeps_sites;  // so that a search can return its results' own columns

    Cache(std::shared_ptr<const Geometry> geometry, size_t budget, bool keeps_sites)
        : geometry(std::move(geometry)), budget(budget), keeps_sites(keeps_sites) {}
    // The arena to work in. A full one is replaced, and freed when the last query leaves it.
    std::shared_ptr<Arena> arena();
    // From now on it leaves that much of its budget, which is at most half, to whatever else its owner
    // caches.
    void lend(size_t bytes);

private:
    std::mutex mutex;
    size_t lent = 0;
    std::shared_ptr<Arena> current;
};

}  // namespace annstore
