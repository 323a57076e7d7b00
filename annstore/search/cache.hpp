// Decoded records, shared by threads within a budget of memory.
//
// Nodes point straight at their decoded children, so a warm query does no look-ups. For that
// reason nothing is evicted singly: a full arena is retired whole, and freed when the last
// query leaves it. Segments never change, so nothing goes stale.
#pragma once
#include <atomic>
#include <mutex>

#include "distances/metric.hpp"
#include "storage/nodes.hpp"

namespace annstore {

struct Node {
    NodeKind kind;
    int count;
};

struct Link {
    std::atomic<Node*> node;
    uint64_t id;
};

struct Leaf : Node {
    Block block;         // the sites that every query scans
    const double* rows;  // every site's row, if there are planes or the cache keeps rows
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
        return boxes + size_t(-1 - shrink.axis) * 2 * dim;
    }
};

inline RecordShape shape_of(const Metric& metric) {
    return {metric.dim, metric.stored, metric.width, metric.summary_width(), FANOUT};
}

[[noreturn]] void throw_damaged(uint32_t segment, uint64_t node, const std::string& fault);

// Fetches and checks one record, and fills in its sites' derived columns.
void read_record(Host& host, const Metric& metric, uint32_t segment, uint64_t node, Decoded& into);

class Arena {
public:
    ~Arena();
    size_t size() const { return bytes.load(std::memory_order_relaxed); }
    char* allocate(size_t count);
    Link& root(uint32_t segment, uint64_t node);
    // A place for one more structure a segment, itself allocated here.
    std::atomic<void*>& companion(uint32_t segment);

private:
    std::mutex mutex;
    std::atomic<size_t> bytes{0};
    std::vector<std::pair<char*, size_t>> chunks;
    size_t used = 0;
    std::map<std::pair<uint32_t, uint64_t>, Link> roots;
    std::map<uint32_t, std::atomic<void*>> companions;
};

class Cache {
public:
    const std::shared_ptr<Metric> metric;
    const size_t budget;
    const bool keeps_rows;

    Cache(std::shared_ptr<Metric> metric, size_t budget, bool keeps_rows)
        : metric(std::move(metric)), budget(budget), keeps_rows(keeps_rows) {}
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
    const Metric& metric;
    int epoch = 0;  // changes when every Node and Link obtained so far becomes invalid

    Cursor(Cache& cache, Host& host)
        : host(host), metric(*cache.metric), cache(cache), arena(cache.arena()) {}

    Node* follow(uint32_t segment, Link& link) {
        Node* node = link.node.load(std::memory_order_acquire);
        return node ? node : load(segment, link);
    }
    Link& root(uint32_t segment, uint64_t node) { return arena->root(segment, node); }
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
    Decoded decoded;

    Node* load(uint32_t segment, Link& link);
    Node* place(const LeafRecord& record);
    Node* place(const TreeBranchRecord& record);
    Node* place(const CellBranchRecord& record);
};

}  // namespace annstore
