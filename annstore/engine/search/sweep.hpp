// In many dimensions the site tree prunes poorly. Queries that have opened many leaves then go down it
// together, so that a leaf is brought near the processor once for all of them. The order of leaves is
// fixed, so no query's answer depends on the others.
#pragma once
#include "search/cursor.hpp"
#include "search/leaves.hpp"
#include "search/qualifier.hpp"

namespace annstore {

// A query, and the leaves that it has scanned on its own.
struct Straggler {
    static constexpr int MAX_SOLO_LEAVES = 16;

    Query query;
    Nearest* best;
    uint64_t root;  // of the tree that it searches
    int scanned_count;
    uint64_t scanned_bits;  // one for each run of IDs, by a hash, which spares most leaves the look below
    uint64_t scanned[MAX_SOLO_LEAVES];

    // A query that wants very many sites opens many leaves in any dimension.
    static bool suits(const Nearest& best) {
        return best.wanted() > 0 && best.wanted() <= 4 * MAX_SOLO_LEAVES;
    }

    static uint64_t bit_of(uint64_t leaf) { return uint64_t(1) << leaf / 16 % 64; }

    void start(Query new_query, Nearest& new_best, uint64_t new_root) {
        query = new_query;
        best = &new_best;
        root = new_root;
        scanned_count = 0;
        scanned_bits = 0;
    }
    // False if it has scanned enough on its own. The more dimensions, the longer a leaf takes to fetch for
    // one query.
    bool note_scan(uint64_t leaf, int dim) {
        constexpr int SOLO_AXES = 256;
        if (scanned_count == MAX_SOLO_LEAVES ||
            (scanned_count >= MAX_SOLO_LEAVES / 4 && scanned_count * dim >= SOLO_AXES))
            return false;
        scanned[scanned_count++] = leaf;
        scanned_bits |= bit_of(leaf);
        return true;
    }
    bool has_scanned(uint64_t leaf) const {
        return scanned_bits & bit_of(leaf) &&
               std::find(scanned, scanned + scanned_count, leaf) != scanned + scanned_count;
    }
};

class Sweep {
public:
    Sweep(Cursor& cursor, LeafScanner& scanner, Qualifier& qualifier)
        : cursor(cursor), scanner(scanner), qualifier(qualifier) {}

    bool is_empty() const { return stragglers.empty(); }
    void add(const Straggler& straggler) { stragglers.push_back(straggler); }
    void finish(const Segment& segment);

private:
    using Group = std::vector<Straggler*>;
    using Death = std::optional<Qualifier::Cause>;

    Cursor& cursor;
    LeafScanner& scanner;
    Qualifier& qualifier;
    std::vector<Straggler> stragglers;
    std::vector<Seeker> seekers;  // of one leaf
    uint32_t segment_number = 0;
    WalkGuard guard;

    Death visit(Link& link, const Group& group, int depth);
    Death visit_leaf(uint64_t node, const Leaf& leaf, const Group& group);
    Death visit_branch(uint64_t node, TreeBranch& branch, const Group& group, int depth);
};

}  // namespace annstore
