// What the caller asks of a diagram.
#pragma once
#include <cstddef>
#include <cstdint>

#include "base/errors.hpp"

namespace annstore {

enum class Convexify { NEVER, WHERE_FASTER, ALWAYS };

// It counts work and witnesses, never seconds, so that a build is repeatable.
struct Budget {
    int64_t work = 0;
    int64_t witnesses = 0;
};

struct DiagramSettings {
    double eps = 0;  // of the whole diagram. EpsShares divides it
    int leaf_cap = 0;
    Convexify convexify = Convexify::NEVER;
    // How often a cell that holds no site may be halved before it becomes a search leaf.
    int empty_levels = 0;
    bool prefers_exact = false;  // a leaf is thinned only if a few more halvings leave it too large
    bool is_complete = false;    // refuse rather than leave a search leaf
    bool takes_all = false;      // every site is a candidate, with no walk to choose among them
    size_t max_candidates = 0;
    Budget base_budget;
    Budget budget_per_candidate;

    // Of a leaf that both trees share: the most sites of its own, and the most with its guests.
    int own_sites = 0;
    int shared_cap = 0;

    Budget budget_for(int candidates) const {
        return {base_budget.work + budget_per_candidate.work * candidates,
                base_budget.witnesses + budget_per_candidate.witnesses * candidates};
    }

    // Call it before leaving a search leaf. `need` is what a real leaf would have taken.
    void allow_search_leaf(const char* need) const {
        if (is_complete) throw Refused(need);
    }
};

}  // namespace annstore
