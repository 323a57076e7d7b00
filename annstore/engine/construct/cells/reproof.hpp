// Proves every leaf of a stored diagram again, against the sites in the site tree.
#pragma once
#include "base/host.hpp"
#include "distances/geometry.hpp"
#include "records/segment.hpp"

namespace annstore {

// How far past its promise a leaf may be, and still pass. A proof without room to spare might never end.
constexpr double REPROOF_SLACK = 1e-6;

struct Reproof {
    int64_t proved = 0;
    int64_t undecided = 0;  // neither a proof nor a wrong answer was found, within a limit of work
};

// Throws Corrupt for a leaf that gives a wrong answer, or holds a site that the site tree does not.
// Both trees must have passed their audit.
// Outside the cube only its rim is tried, which is found as the build did: `takes_all` is as for a Gathering.
Reproof prove_diagram(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                      bool takes_all);

}  // namespace annstore
