#include "search/cache.hpp"

namespace annstore {
namespace {

constexpr size_t SMALLEST_SLAB = 16 << 10;
constexpr size_t MIN_SLABS = 16;

void move_in(const Leaf& leaf, Slab& slab) {
    leaf.home->node.store(leaf.copy_to(slab.take(leaf.bytes())), std::memory_order_release);
}

}  // namespace

Arena::Arena(size_t budget)
    : budget(budget), slab_size(clamped(budget / MIN_SLABS, SMALLEST_SLAB, Slab::HUGE_PAGE)) {}

void Arena::set_budget(size_t bytes) {
    std::lock_guard<std::mutex> lock(mutex);
    budget = bytes;
    while (!leaves.empty() && !has_room_for(0)) evict_oldest(nullptr);
}

std::shared_ptr<Epoch> Arena::current_epoch() {
    std::lock_guard<std::mutex> lock(mutex);
    return epoch;
}

char* Arena::allocate(size_t count) {
    count = whole_lines(count);
    std::lock_guard<std::mutex> lock(mutex);
    if (lasting.empty() || !lasting.back().fits(count)) {
        size_t size = next_slab_size(count);
        while (!leaves.empty() && !has_room_for(size)) evict_oldest(nullptr);
        lasting.emplace_back(size, mapped_bytes);
        lasting_bytes += size;
    }
    return lasting.back().take(count);
}

Link& Arena::link_to(uint32_t segment, uint64_t node) {
    constexpr size_t ENTRY_BYTES = 80;  // They count, since each of millions of groups may have one.
    std::lock_guard<std::mutex> lock(mutex);
    auto [entry, is_new] = links.try_emplace({segment, node});
    if (is_new) {
        entry->second.refer_to({node, false}, View::SITE_TREE);
        lasting_bytes += ENTRY_BYTES;
    }
    return entry->second;
}

ShortcutSlot& Arena::shortcut_slot(uint32_t segment) {
    std::lock_guard<std::mutex> lock(mutex);
    return shortcut_slots[segment];
}

void Arena::offer(const Leaf& leaf, Quota& quota) {
    // A leaf that is wanted often soon gets in all the same, and the others disturb the cache less.
    constexpr unsigned OFFERS_AN_ADMISSION = 16;
    const size_t bytes = leaf.bytes();
    if (quota.in_free_room < bytes) return;
    std::lock_guard<std::mutex> lock(mutex);
    if (leaf.home->node.load(std::memory_order_relaxed)) return;  // another thread was first
    const size_t size = next_slab_size(bytes);
    if (has_room_for(size)) {
        quota.in_free_room -= bytes;
    } else {
        offers_when_full++;
        if (quota.displacing < bytes || leaves.empty() || offers_when_full % OFFERS_AN_ADMISSION) return;
        quota.displacing -= bytes;
    }
    if (leaves.empty() || !leaves.back().fits(bytes)) {
        if (mapped_bytes + size > budget) return;  // what was evicted is still being read
        open_leaf_slab(size);
        if (!leaves.back().fits(bytes)) return;
    }
    move_in(leaf, leaves.back());
}

// Slabs start small, so that a small index takes little.
size_t Arena::next_slab_size(size_t at_least) const {
    return greatest(at_least, clamped(lasting_bytes + leaf_bytes, SMALLEST_SLAB, slab_size));
}

// The room for one slab stays free, for the leaves that get a second chance.
bool Arena::has_room_for(size_t count) const {
    return lasting_bytes + leaf_bytes + count + slab_size <= budget;
}

void Arena::open_leaf_slab(size_t size) {
    leaves.emplace_back(size, mapped_bytes);
    leaf_bytes += size;
    while (leaves.size() > 1 && !has_room_for(0)) evict_oldest(&leaves.back());
}

void Arena::evict_oldest(Slab* second_chance) {
    auto next_epoch = std::make_shared<Epoch>();
    const Slab& oldest = leaves.front();
    for (const char* at = oldest.begin(); at < oldest.end();) {
        const Leaf& leaf = *reinterpret_cast<const Leaf*>(at);
        at += leaf.bytes();
        bool stays = second_chance && leaf.is_in_use.load(std::memory_order_relaxed);
        if (stays && second_chance->fits(leaf.bytes())) move_in(leaf, *second_chance);
        else leaf.home->node.store(nullptr, std::memory_order_relaxed);
    }
    leaf_bytes -= oldest.size;
    epoch->evicted.splice(epoch->evicted.end(), leaves, leaves.begin());
    epoch->next = next_epoch;
    epoch->is_over = true;
    epoch = std::move(next_epoch);
}

std::shared_ptr<Arena> Cache::arena() {
    std::lock_guard<std::mutex> lock(mutex);
    if (!current || current->is_full()) current = std::make_shared<Arena>(budget - lent);
    return current;
}

void Cache::lend(size_t bytes) {
    std::lock_guard<std::mutex> lock(mutex);
    lent = least(bytes, budget / 2);
    if (current) current->set_budget(budget - lent);
}

}  // namespace annstore
