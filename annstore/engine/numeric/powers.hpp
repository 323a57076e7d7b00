// Powers a vector at a time, which the C library offers only under -ffast-math.
#pragma once
#include "numeric/logarithms.hpp"

namespace annstore::ANNSTORE_LEVEL {

// A power whose logarithm is below this becomes 0. It is under 1e-290.
constexpr double LEAST_LOG = -668;

// The steps behind power_of, for a result up to 1e290. The logarithm and its product take under 8, and the
// exponential turns its absolute error into a relative one. The exponential's own series takes 32.
constexpr double POWER_STEPS = 8 * -LEAST_LOG + 32;

namespace powers {

using Bits = int64_t __attribute__((vector_size(VECTOR_BYTES)));
constexpr double LN2 = 0.6931471805599453;
constexpr double ROUNDER = 0x1.8p52;  // adding it rounds to a whole number, which the low bits then hold
constexpr int64_t EXPONENT_UNIT = int64_t(1) << 52;

// e^x = 2^whole * e^rest with a small rest, and that is a series.
inline Lanes exponential(Lanes x) {
    Lanes shifted = x * (1 / LN2) + ROUNDER;
    Lanes rest = x - (shifted - ROUNDER) * LN2;
    Lanes series = splat(1.0);
    for (int n = 12; n > 0; n--) series = 1 + series * (rest * (1.0 / n));
    Bits whole = Bits(shifted) - Bits(splat(ROUNDER));
    return Lanes(Bits(series) + whole * EXPONENT_UNIT);
}

}  // namespace powers

inline double power_of(double x, double y) { return __builtin_pow(x, y); }

// For finite x >= 0. An x that is not a normal number counts as 0.
inline Lanes power_of(Lanes x, double y) {
    constexpr double SMALLEST = std::numeric_limits<double>::min();
    Lanes log = y * logarithms(greatest(x, splat(SMALLEST)));
    Lanes value = powers::exponential(greatest(log, splat(LEAST_LOG)));
    return ((log > LEAST_LOG) & (x > SMALLEST)) ? value : Lanes{};
}

}  // namespace annstore::ANNSTORE_LEVEL
