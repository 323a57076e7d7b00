// Powers a vector at a time, which the C library offers only under -ffast-math.
#pragma once
#include "native/simd.hpp"

namespace annstore {

inline double power_of(double x, double y) { return __builtin_pow(x, y); }

// x to the power y, for finite x >= 0, to a relative 1e-12. Results under 1e-290 become 0.
inline Doubles power_of(Doubles x, double y) {
    typedef int64_t Bits __attribute__((vector_size(VECTOR_BYTES)));
    constexpr double LN2 = 0.6931471805599453, ROUNDER = 0x1.8p52;  // adding it rounds to a whole number
    const Bits rounder = Bits(splat(ROUNDER)), bits = Bits(greatest(x, splat(1e-300)));

    // x = 2^exponent * m with m near 1, and log m is a series in (m - 1) / (m + 1).
    Bits exponent = (bits - Bits(splat(0.7071067811865476))) >> 52;
    Doubles m = Doubles(bits - exponent * (int64_t(1) << 52)), s = (m - 1) / (m + 1), series{};
    for (int n = 21; n > 0; n -= 2) series = series * (s * s) + 1.0 / n;
    Doubles log = y * ((Doubles(rounder + exponent) - ROUNDER) * LN2 + 2 * s * series);

    Doubles bounded = greatest(log, splat(-700.0)), shifted = bounded * (1 / LN2) + ROUNDER;
    Doubles rest = bounded - (shifted - ROUNDER) * LN2, value = splat(1.0);
    for (int n = 12; n > 0; n--) value = 1 + value * (rest * (1.0 / n));
    value = Doubles(Bits(value) + (Bits(shifted) - rounder) * (int64_t(1) << 52));
    return (log > -668) & (x > 1e-300) ? value : Doubles{};
}

}  // namespace annstore
