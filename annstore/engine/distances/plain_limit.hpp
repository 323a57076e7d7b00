// A distance under which a site is infinitely far if its *plain* distance, that before its weight and its
// cost, is over a limit. The limit is the last number of a prepared query.
//
// It reads the site tree of the distance that it wraps, but needs a cache of its own, and has no diagram.
#pragma once
#include "distances/geometry.hpp"

namespace annstore {

// The two are one distance, with its costs and without them.
std::unique_ptr<Geometry> add_plain_limit(const DistanceSettings& settings, std::unique_ptr<Geometry> whole,
                                          std::unique_ptr<Geometry> without_costs);

}  // namespace annstore
