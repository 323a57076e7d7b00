// Branch and bound on the site tree.
//
// A walk that needs a record waits while other walks go on, so that records are read in bulk. It then
// resumes where it stopped. So it opens the same nodes in the same order, whatever is cached.
#pragma once
#include "numeric/array_loops.hpp"
#include "search/sweep.hpp"

namespace annstore {

class TreeSearch {
public:
    int64_t max_leaves = INT64_MAX;  // for construction only: giving up early voids the bound

    TreeSearch(Cursor& cursor, LeafScanner& scanner, Qualifier& qualifier);

    // No search may be unfinished.
    void turn_to(const Segment& next);
    // `root` is that of the segment's site tree, or of one group's.
    // This may put the query aside, so `query` and `best` must last until `finish`.
    void search(Query query, Nearest& best, uint64_t root);
    bool is_waiting() const { return waiting > 0; }
    void finish();

    // Asks the cursor for the records that a later query, whose reach is fixed, will need.
    void look_ahead(Query query, const Nearest& best, uint64_t root);

private:
    // A branch on the path, and the bounds of its children.
    struct Level {
        double bounds[FANOUT];
        uint64_t node;
        TreeBranch* branch;
        int taken;         // the child that the path goes on to
        uint32_t untried;  // a mask of children
        Lowest nearest;    // of those. It is found early, while the processor waits for the one taken
    };
    // One query's search: depth first, nearest child first.
    struct Walk {
        Straggler seeker;
        Link* next = nullptr;
        std::vector<Level> path;
        size_t depth = 0;
        WalkGuard guard;
        int64_t leaves_scanned = 0;
        int misses = 0;
        int renewals = 0;
        bool counts_wholes = false;
    };

    Cursor& cursor;
    LeafScanner& scanner;
    Qualifier& qualifier;
    const Geometry& geometry;
    const ArrayLoops& loops = array_loops();
    const bool is_high_dimension;
    const Segment* segment = nullptr;
    Link* last_root = nullptr;
    int renewals_at_root = -1;
    std::vector<std::unique_ptr<Walk>> walks;  // those that are waiting, then spare ones
    size_t waiting = 0;
    Sweep sweep;

    Link& root_link(uint64_t root);
    bool advance(Walk& walk);
    Link* next_child(Walk& walk) const;
    bool is_known_dead(const Walk& walk) const;
    bool can_count_wholes(const Nearest& best, uint64_t root) const;
    void count_wholes(const Walk& walk, Level& level);
    void open_branch(Walk& walk, TreeBranch& branch);
    bool open_leaf(Walk& walk, const Leaf& leaf);
    void begin_to_spend(Nearest& best);
    void ask_for_next(Walk& walk);
    void finish_waiting();
    void finish_alone(Walk& walk);
    void look_under(Link& link, Query query, const Nearest& best, WalkGuard& guard, int depth);
};

}  // namespace annstore
