// Natural logarithms of a vector at a time, good to LIBRARY_STEPS, and the same at every vector width.
#pragma once
#include "numeric/lanes.hpp"

namespace annstore::ANNSTORE_LEVEL {

// For positive numbers that are not subnormal. With x = 2^e (1 + f) and s = f / (2 + f),
//     log(1 + f) = 2 s + 2 s^3 / 3 + ... = f - f^2 / 2 + s (f^2 / 2 + 2 s^2 / 3 + 2 s^4 / 5 + ...).
// The large terms, f and e times the high part of log 2, are exact, and are added last.
inline Lanes logarithms(Lanes x) {
    constexpr double LOG_2_HIGH = 0x1.62e42feep-1;
    constexpr double LOG_2_LOW = 0x1.a39ef35793c76p-33;
    constexpr double ROOT_OF_A_HALF = 0x1.6a09e667f3bcdp-1;
    constexpr double WHOLE = 0x1p52;  // whose low bits hold an integer
    constexpr int MANTISSA_BITS = 52;
    constexpr uint64_t BIAS = 1023;
    const auto bits = UnsignedWordLanes(x);
    const UnsignedWordLanes biased =
        (bits + (bits_as<uint64_t>(1.0) - bits_as<uint64_t>(ROOT_OF_A_HALF))) >> MANTISSA_BITS;
    const Lanes e = Lanes(biased | bits_as<uint64_t>(WHOLE)) - (WHOLE + BIAS);
    const Lanes f = Lanes(bits - ((biased - BIAS) << MANTISSA_BITS)) - 1;
    const Lanes s = f / (2 + f);
    const Lanes s2 = square(s);
    const Lanes s4 = square(s2);
    const Lanes odd = 2 / 3.0 + s4 * (2 / 7.0 + s4 * (2 / 11.0 + s4 * (2 / 15.0 + s4 * (2 / 19.0))));
    const Lanes even = 2 / 5.0 + s4 * (2 / 9.0 + s4 * (2 / 13.0 + s4 * (2 / 17.0 + s4 * (2 / 21.0))));
    const Lanes half_square = 0.5 * square(f);
    const Lanes small = s * (half_square + (s2 * odd + s4 * even)) + e * LOG_2_LOW;
    return e * LOG_2_HIGH + (f - (half_square - small));
}

}  // namespace annstore::ANNSTORE_LEVEL
