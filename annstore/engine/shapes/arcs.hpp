// Divides an edge on the sphere into short arcs, in the same way from either end.
#pragma once
#include <vector>

#include "shapes/shapes.hpp"

namespace annstore {

// The most arcs that one shape may become.
constexpr int64_t MAX_ARCS = int64_t(1) << 26;

// Sets `chain` to the ends of the arcs, from `from` to `to`. Great circles get longitudes from -180 to 180.
// Where one crosses the date line the chain has that point twice, once on each side.
void divide_into_arcs(Vec2 from, Vec2 to, bool is_great_circle, std::vector<Vec2>& chain);

// Why a shape cannot be divided, or null.
const char* fault_on_sphere(const Shapes& shapes, int64_t shape);

}  // namespace annstore
