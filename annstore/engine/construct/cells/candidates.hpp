// A region's first candidates, from a walk of the site tree.
#pragma once
#include "base/host.hpp"
#include "construct/cells/distinct_sites.hpp"
#include "distances/geometry.hpp"
#include "records/segment.hpp"

namespace annstore {

struct Gathering {
    double factor;   // by which the best candidate may be farther than the nearest site
    bool takes_all;  // every site is a candidate
    size_t max_candidates;
    double strictness = 1;  // as for a Sieve
};

// Adds the candidates of a cell to `out`. False if there are too many.
bool gather_candidates(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                       const Cell& cell, const Gathering& how, DistinctSites& out);

}  // namespace annstore
