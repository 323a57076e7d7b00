// Small helpers for numbers and bit masks.
#pragma once
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

namespace annstore {

constexpr double INF = std::numeric_limits<double>::infinity();
constexpr double LARGEST = std::numeric_limits<double>::max();

// These take vectors of lanes as well, so that one formula can serve a site and a column of sites.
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
template <class T>
inline T square(T x) {
    return x * x;
}

template <class To, class From>
inline To bits_as(From from) {
    static_assert(sizeof(To) == sizeof(From));
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

inline double square_root(double x) { return __builtin_sqrt(x); }

inline double sum_of_squares(const double* values, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += square(values[i]);
    return sum;
}

constexpr int round_up(int count, int step) { return (count + step - 1) / step * step; }
inline int first_bit(uint64_t mask) { return __builtin_ctzll(mask); }
inline int floor_log2(uint64_t count) { return 63 - __builtin_clzll(count); }
inline uint64_t low_bits(int count) { return count >= 64 ? ~uint64_t(0) : (uint64_t(1) << count) - 1; }

// Columns are padded to this many doubles, the widest vector, so that they have one size on every machine.
constexpr int MAX_LANES = 8;

}  // namespace annstore
