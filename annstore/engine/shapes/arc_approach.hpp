// How near a point of the unit sphere comes to another, or to a short arc.
#pragma once
#include <cmath>

#include "numeric/sphere.hpp"
#include "shapes/edge.hpp"

namespace annstore {

// The ends of a shorter arc differ by little more than their rounding, so it has no direction.
constexpr double LEAST_SQUARED_ARC = 1e-28;

// Perpendicular to the arc's plane. The difference keeps its direction accurate however short the arc is.
inline Vec3 pole_of(const Vec3& a, const Vec3& b) { return cross(a, b - a); }

inline double angle_between(const Vec3& a, const Vec3& b) {
    const double haversine = squared_length(a - b) / 4;
    return haversine < 0.5 ? arc_of_haversine(haversine) : PI - arc_of_haversine(squared_length(a + b) / 4);
}

// Its distance is an angle, and its point need not have length 1.
inline Approach<3> approach_on_arc(const Vec3& a, const Vec3& b, const Vec3& point) {
    const Vec3 pole = pole_of(a, b);
    const double squares = squared_length(pole);
    const Vec3 from_a = point - a;
    const Vec3 from_b = point - b;
    if (squares > LEAST_SQUARED_ARC && dot(from_a, cross(pole, a)) > 0 && dot(from_b, cross(pole, b)) < 0) {
        const double height = dot(from_a, pole) / squares;
        const Vec3 foot = point - pole * height;
        const double sine = magnitude(height) * square_root(squares);
        return {sine < 0.5 ? arc_of_haversine(square(sine)) / 2 : std::atan2(sine, length_of(foot)), foot};
    }
    // Towards the antipode both chords are near 2, so those from the antipode tell the ends apart.
    const bool is_a_nearer = dot(point, a) >= 0 ? squared_length(from_a) <= squared_length(from_b)
                                                : squared_length(point + a) >= squared_length(point + b);
    const Vec3& end = is_a_nearer ? a : b;
    return {angle_between(point, end), end};
}

}  // namespace annstore
