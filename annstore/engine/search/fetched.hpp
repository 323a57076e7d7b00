// The leaves that one thread has just fetched. They pass through here whether or not the cache takes them.
#pragma once
#include <list>
#include <utility>

#include "search/decoded.hpp"

namespace annstore {

// Two generations of leaves. When the newer is full, the older is dropped and its memory is used again.
class FetchedLeaves {
public:
    Leaf* find(const Link& link) const {
        Leaf* leaf = newer.find(link);
        return leaf ? leaf : older.find(link);
    }

    char* make_room(const Link& link, size_t bytes) {
        char* memory = newer.take(bytes);
        newer.insert(link, reinterpret_cast<Leaf*>(memory));
        return memory;
    }

    void drop_older_if_full() {
        constexpr size_t FULL = 512 << 10;
        if (newer.bytes < FULL) return;
        std::swap(newer, older);
        newer.clear();
    }

    void clear() {
        newer.clear();
        older.clear();
    }

private:
    struct Page {
        const size_t size;
        const std::unique_ptr<char[]> memory{new char[size + CACHE_LINE]};
        char* const start = memory.get() + -reinterpret_cast<uintptr_t>(memory.get()) % CACHE_LINE;
        size_t used = 0;

        explicit Page(size_t size) : size(size) {}
    };

    class Generation {
    public:
        size_t bytes = 0;

        Leaf* find(const Link& link) const { return count ? slots[slot_of(&link)].leaf : nullptr; }

        void insert(const Link& link, Leaf* leaf) {
            constexpr size_t FIRST_SLOTS = 16;
            count++;
            if (2 * count > slots.size()) {
                const size_t size = greatest(FIRST_SLOTS, 4 * slots.size());
                for (Slot slot : std::exchange(slots, std::vector<Slot>(size)))
                    if (slot.link) slots[slot_of(slot.link)] = slot;
            }
            slots[slot_of(&link)] = {&link, leaf};
        }

        char* take(size_t size) {
            constexpr size_t USUAL_PAGE = 64 << 10;
            if (pages.empty() || pages.back().used + size > pages.back().size) {
                while (!spare.empty() && spare.front().size < size) spare.pop_front();
                // A lone query's page is no larger than its leaf.
                if (spare.empty()) spare.emplace_back(greatest(size, least(bytes, USUAL_PAGE)));
                pages.splice(pages.end(), spare, spare.begin());
                pages.back().used = 0;
            }
            Page& page = pages.back();
            page.used += size;
            bytes += size;
            return page.start + page.used - size;
        }

        void clear() {
            std::fill(slots.begin(), slots.end(), Slot{});
            spare.clear();
            spare.swap(pages);
            count = 0;
            bytes = 0;
        }

    private:
        struct Slot {
            const Link* link = nullptr;
            Leaf* leaf = nullptr;
        };

        std::list<Page> pages;
        std::list<Page> spare;
        // A table with open addressing, since a standard one would allocate for every leaf.
        std::vector<Slot> slots;
        size_t count = 0;

        // The link's slot, or the empty one that it would take.
        size_t slot_of(const Link* link) const {
            const size_t mask = slots.size() - 1;
            size_t at = scramble(reinterpret_cast<uintptr_t>(link)) >> 40 & mask;
            while (slots[at].link && slots[at].link != link) at = (at + 1) & mask;
            return at;
        }
    };

    Generation newer;
    Generation older;
};

}  // namespace annstore
