// Points and directions in two or three dimensions. A component is a double, or lanes of them.
#pragma once
#include "numeric/scalars.hpp"

namespace annstore {

template <int N, class T = double>
struct Vec {
    T components[N];

    T& operator[](int axis) { return components[axis]; }
    const T& operator[](int axis) const { return components[axis]; }
};

using Vec2 = Vec<2>;
using Vec3 = Vec<3>;

// The vector whose components are component(0), component(1) and so on.
template <int N, class Component>
inline auto make_vec(Component component) {
    using T = decltype(component(0));
    if constexpr (N == 2) return Vec<N, T>{component(0), component(1)};
    else return Vec<N, T>{component(0), component(1), component(2)};
}

template <int N, class A, class B>
inline auto operator+(const Vec<N, A>& a, const Vec<N, B>& b) {
    return make_vec<N>([&](int k) { return a[k] + b[k]; });
}
template <int N, class A, class B>
inline auto operator-(const Vec<N, A>& a, const Vec<N, B>& b) {
    return make_vec<N>([&](int k) { return a[k] - b[k]; });
}
template <int N, class A, class B>
inline auto operator*(const Vec<N, A>& a, B factor) {
    return make_vec<N>([&](int k) { return a[k] * factor; });
}

template <int N, class A, class B>
inline auto dot(const Vec<N, A>& a, const Vec<N, B>& b) {
    auto sum = a[0] * b[0];
    for (int k = 1; k < N; k++) sum += a[k] * b[k];
    return sum;
}
template <int N, class T>
inline T squared_length(const Vec<N, T>& a) {
    return dot(a, a);
}
template <int N>
inline double length_of(const Vec<N>& a) {
    return square_root(dot(a, a));
}
template <int N>
inline Vec<N> normalised(const Vec<N>& a) {
    return a * (1 / length_of(a));
}
inline Vec3 cross(const Vec3& a, const Vec3& b) {
    return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

// By the first component that differs.
template <int N>
inline bool operator<(const Vec<N>& a, const Vec<N>& b) {
    for (int k = 0; k < N - 1; k++)
        if (a[k] != b[k]) return a[k] < b[k];
    return a[N - 1] < b[N - 1];
}
inline bool operator==(const Vec2& a, const Vec2& b) { return a[0] == b[0] && a[1] == b[1]; }

template <int N>
inline double largest_magnitude(const Vec<N>& a) {
    double largest = 0;
    for (int k = 0; k < N; k++) largest = greatest(magnitude(a[k]), largest);
    return largest;
}

// It is closed. A new one is empty, and is infinitely far from every point.
template <int N>
struct Box {
    Vec<N> low = make_vec<N>([](int) { return LARGEST; });
    Vec<N> high = make_vec<N>([](int) { return -LARGEST; });

    static Box around(const Vec<N>& a, const Vec<N>& b) {
        return {make_vec<N>([&](int k) { return least(a[k], b[k]); }),
                make_vec<N>([&](int k) { return greatest(a[k], b[k]); })};
    }

    void include(const Box& other) {
        for (int k = 0; k < N; k++) {
            low[k] = least(other.low[k], low[k]);
            high[k] = greatest(other.high[k], high[k]);
        }
    }
    Box widened(double margin) const {
        return {make_vec<N>([&](int k) { return low[k] - margin; }),
                make_vec<N>([&](int k) { return high[k] + margin; })};
    }
    bool meets(const Box& other) const {
        for (int k = 0; k < N; k++)
            if (low[k] > other.high[k] || high[k] < other.low[k]) return false;
        return true;
    }
    double square_to(const Box& other) const {
        return squared_length(make_vec<N>(
            [&](int k) { return greatest(greatest(low[k] - other.high[k], other.low[k] - high[k]), 0.0); }));
    }
    bool holds(const Vec<N>& point) const { return meets({point, point}); }
};

}  // namespace annstore
