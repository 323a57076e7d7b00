// Walks down a region's site tree, and finds each leaf's guests among the winners on its cell's sides.
#pragma once
#include "construct/planar/shared_leaves.hpp"

namespace annstore {

// Returns the root of the region's diagram.
int find_guests(SharedLeaves& leaves, const Cell& cell);

}  // namespace annstore
