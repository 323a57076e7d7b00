// Checks the invariants of a segment's two trees, with one record in memory a level.
#pragma once
#include "records/reader.hpp"
#include "records/segment.hpp"

namespace annstore {

struct Census {
    int64_t records = 0;
    int64_t leaves = 0;
    int64_t depth = 0;
    int64_t shrinks = 0;
    int64_t sites = 0;
    int64_t search_leaves = 0;
    int64_t exact_leaves = 0;
    int64_t shared_leaves = 0;
    int64_t planes = 0;
    uint64_t digest = 0;       // of the site tree's (id, leaf) pairs, in any order
    uint64_t site_digest = 0;  // of its ids with their stored columns
};

inline uint64_t pair_digest(int64_t id, uint64_t leaf) {
    uint64_t mixed = (uint64_t(id) * 0x9E3779B97F4A7C15) ^ leaf;
    mixed = (mixed ^ mixed >> 31) * 0xBF58476D1CE4E5B9;
    return mixed ^ mixed >> 29;
}

// Whether what has these floors may lie beneath a node that claims those.
bool are_floors_beneath(const double* claimed, const double* floors, int width);

Census audit_tree(const Geometry& geometry, Host& host, const Segment& segment);
// The trees of some groups. Their digest pairs each id with its group's key, in place of its leaf.
Census audit_groups(const Geometry& geometry, Host& host, const Segment& segment, const int64_t* keys,
                    const int64_t* roots, size_t count);
Census audit_diagram(const Geometry& geometry, Host& host, const Segment& segment);

}  // namespace annstore
