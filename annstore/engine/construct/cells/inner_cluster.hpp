// The paper's inner cluster: many sites at one place, each with a body of its own.
//
// Their distances all scale alike along a ray from that place, so which is the nearest depends on the
// direction alone. Witnesses that serve on the faces of one cube about the place therefore serve everywhere.
// Their number depends on eps, the dimension and the bodies' shapes, and not on how many sites there are.
#pragma once
#include <optional>

#include "base/host.hpp"
#include "construct/cells/distinct_sites.hpp"
#include "distances/geometry.hpp"

namespace annstore {

// The candidates, with each crowded place thinned to within the factor. None if there is no such place,
// or if the distance is not a scaling one.
std::optional<DistinctSites> thin_inner_clusters(const Geometry& geometry, Host& host,
                                                 const DistinctSites& candidates, double factor);

}  // namespace annstore
