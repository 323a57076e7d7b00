// Vectors of lanes, as wide as the instruction set that this file is compiled for.
#pragma once
#include <cstring>
#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

#include "numeric/levels.hpp"
#include "numeric/scalars.hpp"

namespace annstore::ANNSTORE_LEVEL {

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

using Lanes = double __attribute__((vector_size(VECTOR_BYTES)));
using FloatLanes = float __attribute__((vector_size(VECTOR_BYTES)));
constexpr int LANES = VECTOR_BYTES / sizeof(double);
constexpr int FLOAT_LANES = VECTOR_BYTES / sizeof(float);
static_assert(LANES <= MAX_LANES);

inline Lanes splat(double x) { return x - Lanes{}; }
inline FloatLanes splat(float x) { return x - FloatLanes{}; }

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

// Reads no more than `count` numbers. The other lanes get the padding.
inline Lanes load_some(const double* from, int count, double padding) {
    if (count >= LANES) return load(from);
#if defined(__AVX512F__)
    return _mm512_mask_loadu_pd(splat(padding), __mmask8(low_bits(greatest(count, 0))), from);
#else
    Lanes lanes = splat(padding);
    for (int i = 0; i < count; i++) lanes[i] = from[i];
    return lanes;
#endif
}

// Integers, as many as there are Lanes and FloatLanes. A cast between vectors keeps their bits.
using WordLanes = int64_t __attribute__((vector_size(VECTOR_BYTES)));
using UnsignedWordLanes = uint64_t __attribute__((vector_size(VECTOR_BYTES)));
using HalfWordLanes = int32_t __attribute__((vector_size(VECTOR_BYTES)));

template <class Vector>
inline Vector lane_numbers() {
    Vector numbers{};
    for (int i = 0; i < int(sizeof numbers / sizeof numbers[0]); i++) numbers[i] = i;
    return numbers;
}

// Each lane takes the value of the one below it, and the first that of the last lane of `before`.
inline FloatLanes shifted_up(FloatLanes lanes, FloatLanes before) {
#if defined(__AVX512F__)
    return FloatLanes(_mm512_maskz_alignr_epi32(0xffff, __m512i(lanes), __m512i(before), 15));
#elif defined(__AVX2__)
    const __m256i across = _mm256_permute2x128_si256(__m256i(before), __m256i(lanes), 0x21);
    return FloatLanes(_mm256_alignr_epi8(__m256i(lanes), across, 12));
#else
    return FloatLanes{before[3], lanes[0], lanes[1], lanes[2]};
#endif
}

// A place in a table for each lane.
using Indices = int32_t __attribute__((vector_size(VECTOR_BYTES / 2)));
inline Indices truncated(Lanes x) { return __builtin_convertvector(x, Indices); }
inline Lanes look_up(const double* table, Indices at) {
    Lanes found{};
    for (int i = 0; i < LANES; i++) found[i] = table[at[i]];
    return found;
}

// The lanes from `count` on become infinite.
inline Lanes first_lanes(Lanes lanes, int count) {
    static constexpr double NUMBERS[MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(NUMBERS) < double(count) ? lanes : splat(INF);
}

using annstore::greatest;
using annstore::least;
using annstore::square_root;

// These instructions do just what the templates say, but a compiler often prefers a comparison and a blend.
#if defined(__AVX512F__)
inline Lanes least(Lanes a, Lanes b) { return _mm512_maskz_min_pd(0xff, a, b); }
inline Lanes greatest(Lanes a, Lanes b) { return _mm512_maskz_max_pd(0xff, a, b); }
inline FloatLanes least(FloatLanes a, FloatLanes b) { return _mm512_maskz_min_ps(0xffff, a, b); }
inline FloatLanes greatest(FloatLanes a, FloatLanes b) { return _mm512_maskz_max_ps(0xffff, a, b); }
#elif defined(__AVX2__)
inline Lanes least(Lanes a, Lanes b) { return _mm256_min_pd(a, b); }
inline Lanes greatest(Lanes a, Lanes b) { return _mm256_max_pd(a, b); }
inline FloatLanes least(FloatLanes a, FloatLanes b) { return _mm256_min_ps(a, b); }
inline FloatLanes greatest(FloatLanes a, FloatLanes b) { return _mm256_max_ps(a, b); }
#elif defined(__SSE2__)
inline Lanes least(Lanes a, Lanes b) { return _mm_min_pd(a, b); }
inline Lanes greatest(Lanes a, Lanes b) { return _mm_max_pd(a, b); }
inline FloatLanes least(FloatLanes a, FloatLanes b) { return _mm_min_ps(a, b); }
inline FloatLanes greatest(FloatLanes a, FloatLanes b) { return _mm_max_ps(a, b); }
#endif

// at_most and below give one bit a lane. Only filters may use multiply_add: its rounding
// differs between instruction sets, and answers must not.
#if defined(__AVX512F__)
inline Lanes square_root(Lanes x) { return _mm512_maskz_sqrt_pd(0xff, x); }
inline uint64_t at_most(Lanes a, Lanes b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
inline uint64_t at_most(FloatLanes a, FloatLanes b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
inline uint64_t below(Lanes a, Lanes b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
inline FloatLanes multiply_add(FloatLanes a, FloatLanes b, FloatLanes c) { return _mm512_fmadd_ps(a, b, c); }
inline Lanes multiply_add(Lanes a, Lanes b, Lanes c) { return _mm512_fmadd_pd(a, b, c); }
#elif defined(__AVX2__)
inline Lanes square_root(Lanes x) { return _mm256_sqrt_pd(x); }
inline uint64_t at_most(Lanes a, Lanes b) { return _mm256_movemask_pd(Lanes(a <= b)); }
inline uint64_t at_most(FloatLanes a, FloatLanes b) { return _mm256_movemask_ps(FloatLanes(a <= b)); }
inline uint64_t below(Lanes a, Lanes b) { return _mm256_movemask_pd(Lanes(a < b)); }
inline FloatLanes multiply_add(FloatLanes a, FloatLanes b, FloatLanes c) { return _mm256_fmadd_ps(a, b, c); }
inline Lanes multiply_add(Lanes a, Lanes b, Lanes c) { return _mm256_fmadd_pd(a, b, c); }
#elif defined(__SSE2__)
inline Lanes square_root(Lanes x) { return _mm_sqrt_pd(x); }
inline uint64_t at_most(Lanes a, Lanes b) { return _mm_movemask_pd(Lanes(a <= b)); }
inline uint64_t at_most(FloatLanes a, FloatLanes b) { return _mm_movemask_ps(FloatLanes(a <= b)); }
inline uint64_t below(Lanes a, Lanes b) { return _mm_movemask_pd(Lanes(a < b)); }
#else
inline Lanes square_root(Lanes x) { return Lanes{square_root(x[0]), square_root(x[1])}; }
template <class Vector>
inline uint64_t at_most(Vector a, Vector b) {
    uint64_t mask = 0;
    for (unsigned i = 0; i < sizeof a / sizeof a[0]; i++) mask |= uint64_t(a[i] <= b[i]) << i;
    return mask;
}
inline uint64_t below(Lanes a, Lanes b) { return uint64_t(a[0] < b[0]) | uint64_t(a[1] < b[1]) << 1; }
#endif
#if !defined(__AVX2__)
template <class Vector>
inline Vector multiply_add(Vector a, Vector b, Vector c) {
    return a * b + c;
}
#endif

// One bit for each of up to 64 values that is at most the limit. Reads whole vectors.
template <class Scalar>
inline uint64_t mask_within(const Scalar* values, int count, Scalar limit) {
    constexpr int STEP = VECTOR_BYTES / sizeof(Scalar);
    uint64_t mask = 0;
    for (int j = 0; j < count; j += STEP) mask |= at_most(load(values + j), splat(limit)) << j;
    return mask & low_bits(count);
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

// A sum that rounds alike at every vector width, since it always has MAX_LANES partial sums.
class LaneSum {
public:
    // `first` is the position of the first of these terms, and a multiple of LANES.
    void add(int first, Lanes terms) { parts[first % MAX_LANES / LANES] += terms; }

    double total() {
        for (int half = MAX_LANES / LANES / 2; half; half /= 2)
            for (int i = 0; i < half; i++) parts[i] += parts[i + half];
        return lane_sum(parts[0]);
    }

private:
    Lanes parts[MAX_LANES / LANES] = {};
};

}  // namespace annstore::ANNSTORE_LEVEL
