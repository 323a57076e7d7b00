// Decoded records, shared by threads within a budget of memory.
//
// Nodes point straight at their decoded children, so a warm query does no look-ups. For that
// reason nothing is evicted singly: a full arena is retired whole, and freed when the last
// query leaves it. Segments never change, so nothing goes stale.
#pragma once
#include <atomic>
#include <map>
#include <mutex>

#include "records/reader.hpp"

namespace annstore {

struct Node {
    NodeKind kind = NodeKind::TREE_LEAF;
    int count = 0;
};

struct Link {
    std::atomic<Node*> node;
    uint64_t id;
};

struct Leaf : Node {
    Block block;          // the sites that every query scans
    const double* sites;  // whole rows, if there are planes or the cache keeps them
    int planes;
    const double* plane_data;  // the centre, then the planes' columns
    const int64_t* witnesses;
};

struct TreeBranch : Node {
    const double* twin;
    double* summaries;
    int64_t least_ids[FANOUT];
    Link links[FANOUT];
};

struct CellBranch : Node {  // `count` steps
    const Step* steps;
    const double* boxes;
    Link* links;

    const double* inner_box(const Step& shrink, int dim) const {
        return boxes + size_t(shrink.box()) * 2 * dim;
    }
};

class Arena {
public:
    ~Arena();
    size_t size() const { return bytes.load(std::memory_order_relaxed); }
    char* allocate(size_t count);
    // A link that no parent holds.
    Link& link_to(uint32_t segment, uint64_t node);
    // A place for one more structure a segment, itself allocated here.
    std::atomic<void*>& companion(uint32_t segment);

private:
    std::mutex mutex;
    std::atomic<size_t> bytes{0};
    std::vector<std::pair<char*, size_t>> chunks;
    size_t used = 0;
    std::map<std::pair<uint32_t, uint64_t>, Link> links;
    std::map<uint32_t, std::atomic<void*>> companions;
};

class Cache {
public:
    const std::shared_ptr<const Geometry> geometry;
    const size_t budget;
    const bool keeps_sites;  // so that a search can return its results' own columns

    Cache(std::shared_ptr<const Geometry> geometry, size_t budget, bool keeps_sites)
        : geometry(std::move(geometry)), budget(budget), keeps_sites(keeps_sites) {}
    // The arena to work in, after retiring it if it is full.
    std::shared_ptr<Arena> arena();

private:
    std::mutex mutex;
    std::shared_ptr<Arena> current;
};

// One thread's access to a cache.
class Cursor {
public:
    Host& host;
    const Geometry& geometry;
    int epoch = 0;  // changes when every Node and Link obtained so far becomes invalid

    Cursor(Cache& cache, Host& host)
        : host(host), geometry(*cache.geometry), cache(cache), arena(cache.arena()), reader(geometry, host) {}

    Node* follow(uint32_t segment, Link& link) {
        Node* node = link.node.load(std::memory_order_acquire);
        return node ? node : load(segment, link);
    }
    Link& link_to(uint32_t segment, uint64_t node) { return arena->link_to(segment, node); }
    std::atomic<void*>& companion(uint32_t segment) { return arena->companion(segment); }
    char* allocate(size_t bytes) { return arena->allocate(bytes); }
    size_t budget() const { return cache.budget; }

    // Leaves a full arena for a new one, and says whether it did.
    bool renew() {
        if (arena->size() <= cache.budget) return false;
        arena.reset();
        arena = cache.arena();
        epoch++;
        return true;
    }

private:
    Cache& cache;
    std::shared_ptr<Arena> arena;
    RecordReader reader;
    AnyRecord decoded;

    Node* load(uint32_t segment, Link& link);
    Node* place(const LeafRecord& record);
    Node* place(const TreeBranchRecord& record);
    Node* place(const CellBranchRecord& record);
};

}  // namespace annstore
