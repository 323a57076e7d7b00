// Distances are compared in whichever power is cheapest.
#pragma once
#include "numeric/scalars.hpp"

namespace annstore {

enum class Units { SQUARE_ROOT, DISTANCE, SQUARE };

// A distance, or a ratio of two, in those units.
inline double in_units(Units units, double distance) {
    if (units == Units::DISTANCE) return distance;
    return units == Units::SQUARE ? square(distance) : square_root(distance);
}

}  // namespace annstore
