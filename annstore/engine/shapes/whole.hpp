// Measures shapes with no tree, so that `verify` has something to compare a search with.
#pragma once
#include "base/host.hpp"
#include "shapes/shapes.hpp"

namespace annstore {

// Writes, for each of the first `count` shapes, the distance from each point, before any weight or cost.
void measure_whole(const Shapes& shapes, int64_t count, const std::vector<Vec2>& points, Host& host,
                   double* out);

}  // namespace annstore
