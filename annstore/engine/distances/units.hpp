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

// From a key, which is a distance or its square.
inline double distance_of(Units key_units, double key) {
    return key_units == Units::SQUARE ? square_root(key) : key;
}

}  // namespace annstore
