// Quadruple precision: 113 bits, against which doubles are judged.
#pragma once
#include <cfloat>

namespace annstore::tests {

#if LDBL_MANT_DIG == 113
using Quad = long double;
#else
using Quad = __float128;
#endif

// The C library's functions, which its headers declare for only some compilers.
Quad quad_sqrt(Quad x) __asm__("sqrtf128");
Quad quad_exp(Quad x) __asm__("expf128");
Quad quad_log(Quad x) __asm__("logf128");
Quad quad_log1p(Quad x) __asm__("log1pf128");
Quad quad_pow(Quad x, Quad y) __asm__("powf128");
Quad quad_sin(Quad x) __asm__("sinf128");
Quad quad_atan2(Quad y, Quad x) __asm__("atan2f128");

inline Quad quad_abs(Quad x) { return x < 0 ? -x : x; }

inline Quad sin_of_degrees(Quad angle) {
    static const Quad radians = quad_atan2(1, 1) / 45;
    return quad_sin(angle * radians);
}
inline Quad cos_of_degrees(Quad angle) { return sin_of_degrees(90 - quad_abs(angle)); }

// What the tests allow for that many roundings of a double. They do not use the engine's own count.
inline double steps(double count) { return count * 0x1p-53; }

}  // namespace annstore::tests
