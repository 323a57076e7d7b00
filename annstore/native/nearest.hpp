// The best sites found so far for one query.
#pragma once
#include <algorithm>
#include <vector>

#include "native/simd.hpp"

namespace annstore {

// A key grows with the distance and is cheaper to compute: see Metric::distance.
struct Hit {
    double key;
    int64_t id;
    bool operator<(const Hit& other) const { return key < other.key || (key == other.key && id < other.id); }
};

struct SortedIds {
    const int64_t* ids = nullptr;
    size_t count = 0;
    bool has(int64_t id) const { return std::binary_search(ids, ids + count, id); }
};

struct Filter {
    bool restricted = false;
    SortedIds allowed, excluded, deleted;
    bool is_open() const { return !restricted && !excluded.count && !deleted.count; }
    bool passes(int64_t id) const {
        return (!restricted || allowed.has(id)) && !excluded.has(id) && !deleted.has(id);
    }
};

class Nearest {
public:
    double limit;  // no key above this can enter
    double reach;  // no node beyond this need be opened: the limit less eps, once k sites qualify
    const Filter* filter = nullptr;
    std::vector<int>* entered = nullptr;  // if set, receives the slot of each site that enters
    int64_t evaluations = 0;

    // Keeps the k best in `room`.
    Nearest(Hit* room, int k, double max_key, double factor)
        : limit(max_key), reach(max_key), hits(room), k(k), shrink(1 / factor) {}
    // Keeps everything up to max_key.
    Nearest(std::vector<Hit>& all, double max_key) : limit(max_key), reach(max_key), all(&all) {}

    int wanted() const { return k; }
    int count() const { return size; }

    // Whether a node, with this bound and this smallest id, can be left out.
    bool skips(double bound, int64_t least_id) const {
        return bound > reach || (bound >= limit && least_id > worst_id);
    }

    void offer(double key, int64_t id, int slot) {
        if (!(key <= limit) || (key == limit && id > worst_id)) return;
        if (filter && !filter->passes(id)) return;
        if (entered) entered->push_back(slot);
        Hit hit{key, id};
        if (all) return all->push_back(hit);
        const Hit& worst = k <= MAX_SORTED ? insert_sorted(hit) : insert_in_heap(hit);
        if (size < k) return;
        limit = worst.key;
        reach = limit * shrink;
        worst_id = worst.id;
    }

    Hit* sorted() {
        if (k > MAX_SORTED) std::sort_heap(hits, hits + size);
        return hits;
    }

private:
    static constexpr int MAX_SORTED = 64;
    Hit* hits = nullptr;
    std::vector<Hit>* all = nullptr;
    int k = -1, size = 0;
    double shrink = 1;
    int64_t worst_id = INT64_MAX;

    const Hit& insert_sorted(Hit hit) {
        int at = size < k ? size++ : k - 1;
        for (; at > 0 && hit < hits[at - 1]; at--) hits[at] = hits[at - 1];
        hits[at] = hit;
        return hits[size - 1];
    }

    const Hit& insert_in_heap(Hit hit) {
        if (size == k) std::pop_heap(hits, hits + size--);
        hits[size++] = hit;
        std::push_heap(hits, hits + size);
        return hits[0];
    }
};

}  // namespace annstore
