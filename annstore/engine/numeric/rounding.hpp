// The unit in which every rounding margin is written.
//
// A *step* is one rounded operation, which errs by at most the unit roundoff u, relative to its
// result. A margin is rounding(n), where the comment beside it counts the n steps, times a stated
// size. Squaring doubles a count, and a square root halves it and adds one.
// tools/mutate finds each call of rounding(), and checks that a test needs it.
#pragma once
#include <limits>

namespace annstore {

// The relative error of that many steps in a type with that many bits: n u / (1 - n u).
constexpr double rounding(double steps, int bits = std::numeric_limits<double>::digits) {
    double unit_roundoff = 1 / double(static_cast<unsigned __int128>(1) << bits);
    return steps * unit_roundoff / (1 - steps * unit_roundoff);
}

constexpr int FLOAT_BITS = std::numeric_limits<float>::digits;

// A function of the C library (log, pow, sin and so on) is taken to be good to one unit in the last place.
constexpr int LIBRARY_STEPS = 2;

// A result that underflows errs by less than these, whatever its size.
constexpr double UNDERFLOW_ERROR = std::numeric_limits<double>::min();
constexpr double FLOAT_UNDERFLOW_ERROR = std::numeric_limits<float>::min();

}  // namespace annstore
