// One thread's way to decoded records: the cache, then the leaves that it has just fetched, then the file.
//
// A branch or a link is valid until `renewals` changes, which only `renew` can do. A leaf is used through a
// HeldLeaf.
#pragma once
#include "records/reader.hpp"
#include "search/cache.hpp"
#include "search/fetched.hpp"

namespace annstore {

// A leaf's memory may be freed or used again by `follow`, `fetch`, `renew` and `release_evicted`. So a debug
// build checks that none of those is called while one of these exists.
class HeldLeaf {
public:
    HeldLeaf(const Leaf& leaf, int& holders) : leaf(leaf), holders(holders) { holders++; }
    HeldLeaf(const HeldLeaf&) = delete;
    ~HeldLeaf() { holders--; }

    const Leaf& operator*() const { return leaf; }
    const Leaf* operator->() const { return &leaf; }

private:
    const Leaf& leaf;
    int& holders;
};

class Cursor {
public:
    Host& host;
    const Geometry& geometry;
    int renewals = 0;
    bool has_read = false;  // whether anything has been missing

    Cursor(Cache& cache, Host& host);

    // Says that this thread answers `share` queries of a batch, so that a large one disturbs the cache
    // little.
    void serve(int64_t share, int64_t batch);

    // Null if the record has to be read.
    Node* find(const Link& link) const {
        Node* node = link.node.load(std::memory_order_acquire);
        return node || !has_read ? node : fetched.find(link);
    }
    Node* follow(uint32_t segment, Link& link) {
        assert(!held_leaves);
        Node* node = find(link);
        return node ? node : read_one(segment, link);
    }
    // The node has just been found, and is of that kind unless the file is damaged.
    HeldLeaf hold(const Node& node, NodeKind kind, uint32_t segment, uint64_t id) {
        expect_kind(node.kind == kind, segment, id);
        return {static_cast<const Leaf&>(node), held_leaves};
    }
    // Call it for each leaf that is scanned.
    void note_use(const Leaf& leaf) const {
        if (is_small_call && !leaf.is_in_use.load(std::memory_order_relaxed))
            leaf.is_in_use.store(true, std::memory_order_relaxed);
    }

    // Reading in bulk. `fetch` reads what has been wanted, in the order of keys, and then forgets it.
    // It stops at a megabyte or two, so a caller asks again for whatever it still cannot find.
    void want(Link& link) {
        constexpr size_t RECENT = 8;  // most repeats are close together, and `fetch` finds the others
        for (size_t i = wanted.size() - least(wanted.size(), RECENT); i < wanted.size(); i++)
            if (wanted[i].link == &link) return;
        wanted.push_back({link.id, &link});
    }
    // For a record that may be needed later. After a fetch that had to stop short, only those needed now
    // are taken, or the others could crowd them out for ever.
    void want_if_room(Link& link) {
        if (!stopped_short) want(link);
    }
    bool wants_enough() const { return wanted.size() >= MANY_WANTS; }
    void fetch(uint32_t segment);

    Link& link_to(uint32_t segment, uint64_t node) { return arena->link_to(segment, node); }
    ShortcutSlot& shortcut_slot(uint32_t segment) { return arena->shortcut_slot(segment); }
    char* allocate(size_t bytes) { return arena->allocate(bytes); }
    size_t budget() const { return cache.budget; }

    // Lets the memory of evicted leaves be freed.
    void release_evicted() {
        assert(!held_leaves);
        if (epoch->is_over.load(std::memory_order_relaxed)) epoch = arena->current_epoch();
    }
    bool is_full() const { return arena->is_full(); }
    // Leaves a full arena for a new one.
    void renew() {
        release_evicted();
        if (is_full()) enter_new_arena();
    }

private:
    static constexpr size_t MANY_WANTS = 512;
    struct Want {
        uint64_t node;
        Link* link;
    };

    Cache& cache;
    std::shared_ptr<Arena> arena;
    std::shared_ptr<Epoch> epoch;
    int held_leaves = 0;
    bool is_small_call = true;
    bool stopped_short = false;
    Quota quota;
    FetchedLeaves fetched;
    RecordReader reader;
    NodeMaker maker;
    AnyRecord record;
    std::vector<Want> wanted;

    void enter_new_arena();
    void prepare_to_read();
    Node* read_one(uint32_t segment, Link& link);
    Node* keep_record(uint32_t segment, Link& link, size_t bytes);
};

}  // namespace annstore
