// Distances between short arcs on the sphere, in kilometres. It has the members of Plane.
#pragma once
#include "shapes/arc_approach.hpp"
#include "shapes/plane.hpp"

namespace annstore {

// An edge is cut so that its arcs are no longer than this in either coordinate, and so that each stays this
// near the line that is straight in degrees. Two such lines are then measured to within a metre.
constexpr double MAX_ARC_DEGREES = 1;
constexpr double MAX_STRAY = 0.0005 / EARTH_KM;

struct Globe {
    static constexpr int AXES = 3;
    static constexpr double UNIT = EARTH_KM;
    static constexpr double PERIOD = 360;
    static constexpr double TOUCHING_RANGE = 2 * MAX_STRAY * EARTH_KM;

    // Each place has one spelling, so that shapes that share it tie.
    static Vec3 place(const Vec2& degrees) {
        double point[SpherePoint::WIDTH];
        SpherePoint::write(degrees[0], degrees[1], point);
        return make_vec<3>([&](int k) { return point[SpherePoint::UNIT_VECTOR + k]; });
    }
    static Placed<3> place(const Edge& edge) {
        const Vec3 a = place(edge.a);
        return {a, edge.is_point() ? a : place(edge.b), edge};
    }
    static Vec2 degrees_of(const Vec3& direction);

    static double slack(const Placed<3>& placed);

    // The series of 2 sin(angle / 2) alternates, and these terms rise all the way to pi.
    static double length_from_above(double distance) {
        const double angle = least(distance * (1 / EARTH_KM), PI);
        const double x = square(angle);
        return angle * (1 - x * (1 / 24.0 - x * (1 / 1920.0)));
    }
    // The angle of a chord. All the terms of its series are positive.
    template <class T>
    static T distance_from_below(T chord) {
        const T x = square(chord);
        return chord * (1 + x * (1 / 24.0 + x * (3 / 640.0 + x * (5 / 7168.0 + x * (35 / 294912.0)))));
    }
    static Box<3> box_of_places(const Box<2>& degrees);

    static Approach<3> approach(const Vec3& a, const Vec3& b, const Vec3& point) {
        const auto [angle, nearest] = approach_on_arc(a, b, point);
        return {angle * EARTH_KM, nearest};
    }
    static Approach<3> to_point(const Placed<3>& site, const Placed<3>& query);
    static Approach<3> to_edge(const Placed<3>& site, const Placed<3>& query);
    static Contact contact(const Placed<3>& site, const Vec3& point);

    static Box<2> shadow_of(const Edge& edge);
    static bool shades(const Edge& edge, const Vec2& degrees);
    // The least and the greatest that it may reach.
    static Vec2 latitudes_of(const Edge& edge);
};

// Calls each(point) for every spelling of the point, whole periods apart, that the box holds.
template <class Surface, class Each>
inline void for_each_spelling(const Vec2& point, const Box<2>& box, Each each) {
    constexpr int MOST_TURNS = 4;  // between longitudes from -720 to 720
    const bool may_turn = Surface::PERIOD > 0 && (box.low[0] <= point[0] - Surface::PERIOD ||
                                                  box.high[0] >= point[0] + Surface::PERIOD);
    const int most = may_turn ? MOST_TURNS : 0;
    for (int turns = -most; turns <= most; turns++) {
        const Vec2 spelt{point[0] + turns * Surface::PERIOD, point[1]};
        if (box.holds(spelt)) each(spelt);
    }
}

}  // namespace annstore
