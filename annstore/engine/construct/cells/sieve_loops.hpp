// The sieve's loops over columns of models. A set of sites is a mask: one bit a site, 64 to a word.
#pragma once
#include "distances/models.hpp"
#include "numeric/levels.hpp"

namespace annstore {

struct SieveLoops {
    // Each takes sites out of `open`, and returns how many. `factor` is in the models' units.
    int (*drop_beaten_by)(Models& models, int winner, double factor, uint64_t* open);
    int (*drop_beaten_by_any)(Models& models, int winners, double factor, uint64_t* open);

    // These rank sites, and prove nothing.
    void (*spread_to_corners)(Models& models);  // the upper models of separable ones
    void (*sum_uppers)(Models& models, double* sums);
    int (*first_lowest)(const double* values, int count);
    int (*lowest_open)(const double* values, int count, const uint64_t* open, double limit);
};

ANNSTORE_AT_EACH_LEVEL(extern const SieveLoops SIEVE_LOOPS)

}  // namespace annstore
