// Vectors as wide as the instruction set that this copy of the engine is compiled for.
#pragma once
#include <cstdint>
#include <cstring>
#include <limits>
#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace annstore {

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

typedef double Doubles __attribute__((vector_size(VECTOR_BYTES)));
typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));
constexpr int DOUBLES = VECTOR_BYTES / sizeof(double);
constexpr int FLOATS = VECTOR_BYTES / sizeof(float);
constexpr double INF = std::numeric_limits<double>::infinity();

// Whether this processor runs the engine of that name. setup.py has each one's compiler flags.
inline bool cpu_runs(const char* level) {
#if defined(__x86_64__)
    bool avx2 =
        __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2");
    if (!std::strcmp(level, "avx2")) return avx2;
    if (!std::strcmp(level, "avx512"))
        return avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
               __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
#endif
    return !std::strcmp(level, "portable");
}

constexpr int round_up(int count, int step) { return (count + step - 1) / step * step; }
inline int first_bit(uint64_t mask) { return __builtin_ctzll(mask); }
inline uint64_t low_bits(int count) { return count >= 64 ? ~uint64_t(0) : (uint64_t(1) << count) - 1; }

inline Doubles splat(double x) { return x - Doubles{}; }
inline Floats splat(float x) { return x - Floats{}; }

template <class Scalar>
inline auto load(const Scalar* from) {
    decltype(splat(*from)) lanes;
    std::memcpy(&lanes, from, sizeof lanes);
    return lanes;
}
template <class Scalar, class Vector>
inline void store(Scalar* to, Vector lanes) {
    std::memcpy(to, &lanes, sizeof lanes);
}

// These take scalars as well, so that one formula can serve a site and a column of sites.
template <class T>
inline T least(T a, T b) {
    return a < b ? a : b;
}
template <class T>
inline T greatest(T a, T b) {
    return a > b ? a : b;
}
template <class T>
inline T magnitude(T a) {
    return greatest(a, -a);
}
template <class T>
inline T clamped(T x, T low, T high) {
    return least(greatest(x, low), high);
}

// The lanes from `count` on become infinite.
inline Doubles first_lanes(Doubles lanes, int count) {
    static constexpr double NUMBERS[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(NUMBERS) < double(count) ? lanes : splat(INF);
}

inline double root(double x) { return __builtin_sqrt(x); }
inline Doubles root(Doubles x) {
#if defined(__AVX512F__)
    return _mm512_maskz_sqrt_pd(0xff, x);
#elif defined(__AVX2__)
    return _mm256_sqrt_pd(x);
#else
    return Doubles{root(x[0]), root(x[1])};
#endif
}

// at_most and below give one bit a lane. Only filters may use multiply_add: its rounding
// differs between instruction sets, and answers must not.
#if defined(__AVX512F__)
inline uint64_t at_most(Doubles a, Doubles b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
inline uint64_t at_most(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
inline uint64_t below(Doubles a, Doubles b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
#elif defined(__AVX2__)
inline uint64_t at_most(Doubles a, Doubles b) { return _mm256_movemask_pd(Doubles(a <= b)); }
inline uint64_t at_most(Floats a, Floats b) { return _mm256_movemask_ps(Floats(a <= b)); }
inline uint64_t below(Doubles a, Doubles b) { return _mm256_movemask_pd(Doubles(a < b)); }
inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
#else
template <class Vector>
inline uint64_t at_most(Vector a, Vector b) {
    uint64_t mask = 0;
    for (unsigned i = 0; i < sizeof a / sizeof a[0]; i++) mask |= uint64_t(a[i] <= b[i]) << i;
    return mask;
}
inline uint64_t below(Doubles a, Doubles b) { return uint64_t(a[0] < b[0]) | uint64_t(a[1] < b[1]) << 1; }
inline Floats multiply_add(Floats a, Floats b, Floats c) { return a * b + c; }
#endif

// Whether at least a vector of values all lie from low to high, and are 0 or at least `tiny` in size.
inline bool all_within(const double* values, size_t count, double low, double high, double tiny) {
    uint64_t lanes = low_bits(DOUBLES);
    for (size_t i = 0; i < count; i += DOUBLES) {
        Doubles x = load(values + least(i, count - DOUBLES)), size = magnitude(x);
        lanes &= at_most(splat(low), x) & at_most(x, splat(high)) &
                 (at_most(splat(tiny), size) | at_most(size, Doubles{}));
    }
    return lanes == low_bits(DOUBLES);
}

// Combines the lanes of a vector by halves.
template <class Vector, class Combine>
inline auto fold(Vector lanes, Combine combine) {
    using Scalar = decltype(+lanes[0]);
    if constexpr (sizeof lanes == 2 * sizeof(Scalar)) {
        return combine(+lanes[0], +lanes[1]);
    } else {
        typedef Scalar Half __attribute__((vector_size(sizeof(Vector) / 2)));
        Half halves[2];
        std::memcpy(halves, &lanes, sizeof lanes);
        return fold(combine(halves[0], halves[1]), combine);
    }
}
template <class Vector>
inline auto least_lane(Vector lanes) {
    return fold(lanes, [](auto a, auto b) { return least(a, b); });
}
template <class Vector>
inline auto lane_sum(Vector lanes) {
    return fold(lanes, [](auto a, auto b) { return a + b; });
}

}  // namespace annstore
