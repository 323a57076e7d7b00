// Branch and bound on the site tree.
#pragma once
#include "records/segment.hpp"
#include "search/leaves.hpp"

namespace annstore {

class TreeSearch {
public:
    int64_t max_leaves = INT64_MAX;  // for construction only: giving up early voids the bound

    TreeSearch(Cursor& cursor, LeafScanner& scanner);

    // No search may be unfinished.
    void turn_to(const Segment& next);
    // In many dimensions this may put the query aside, so `query` and `best` must last until `finish`.
    void search(Query query, Nearest& best);
    void finish();

private:
    // A branch on the path, and the bounds of its children. Those already taken are infinite.
    struct Level {
        alignas(64) double bounds[FANOUT];
        uint64_t node;
        TreeBranch* branch;
    };
    // A query for which the tree prunes poorly, and the leaves that it has scanned already.
    static constexpr int MAX_SOLO_LEAVES = 16;
    struct Straggler {
        Query query;
        Nearest* best;
        int scanned_count;
        uint64_t scanned[MAX_SOLO_LEAVES];
    };

    Cursor& cursor;
    LeafScanner& scanner;
    const Geometry& geometry;
    const bool is_high_dimension;
    const Segment* segment = nullptr;
    Link* root = nullptr;
    int root_epoch = -1;
    std::vector<Level> path;
    std::vector<Straggler> stragglers;

    Link& root_link();
    void bound_children(const TreeBranch& branch, Query query, double* bounds) const;
    Link* next_child(size_t& depth, const Nearest& best);
    void reopen_path(size_t depth);
    void sweep(Link& link, const std::vector<Straggler*>& group, WalkGuard& guard, int depth);
};

}  // namespace annstore
