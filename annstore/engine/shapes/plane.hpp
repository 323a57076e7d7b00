// Distances between edges in the plane. One is 0 exactly if the edges have a point in common.
#pragma once
#include "numeric/orientation.hpp"
#include "shapes/edge.hpp"

namespace annstore {

// Relative to the largest coordinate of the pieces, which is over a third of a piece's length. It covers a
// distance (8 steps of that length), the filter that stands in for it (14 steps), and a portion's box (4).
constexpr double COORDINATE_ERROR = rounding(3 * 26);

// Two things that do not touch are at least this far apart. It does not underflow under any weight.
constexpr double LEAST_GAP = 1e-250;

struct Plane {
    static constexpr int AXES = 2;
    static constexpr double UNIT = 1;    // the distance that a length of 1 stands for
    static constexpr double PERIOD = 0;  // of the first coordinate
    // Past this distance, `to_point` gives just what `approach` does.
    static constexpr double TOUCHING_RANGE = 0;

    static Placed<2> place(const Edge& edge) { return {edge.a, edge.b, edge}; }
    static Vec2 place(const Vec2& point) { return point; }

    // How much nearer than the straight line between its places an edge may be found.
    static double slack(const Placed<2>& placed) {
        return COORDINATE_ERROR * greatest(largest_magnitude(placed.a), largest_magnitude(placed.b));
    }
    // Between a distance and the length of the straight line, as on the sphere.
    static double length_from_above(double distance) { return distance; }
    template <class T>
    static T distance_from_below(T length) {
        return length;
    }
    static Box<2> box_of_places(const Box<2>& coordinates) { return coordinates; }

    static Approach<2> approach(const Vec2& a, const Vec2& b, const Vec2& point) {
        const Vec2 way = b - a;
        const double onward = dot(point - a, way);
        if (onward <= 0) return {length_of(point - a), a};
        if (dot(point - b, way) >= 0) return {length_of(point - b), b};
        const double area = orientation(a, b, point);
        if (area == 0) return {0, point};
        const double squares = squared_length(way);
        return {greatest(magnitude(area) / square_root(squares), LEAST_GAP), a + way * (onward / squares)};
    }

    static Approach<2> to_point(const Placed<2>& site, const Placed<2>& query) {
        return approach(site.a, site.b, query.a);
    }

    static Approach<2> to_edge(const Placed<2>& site, const Placed<2>& query) {
        if (straddles(site, query) && straddles(query, site)) {
            // Where the two are nearly parallel, rounded areas would put the crossing anywhere.
            const double at_a = exact_orientation(query.a, query.b, site.a);
            const double at_b = exact_orientation(query.a, query.b, site.b);
            return {0, site.a + (site.b - site.a) * (at_a / (at_a - at_b))};
        }
        Approach<2> best{approach(query.a, query.b, site.a).distance, site.a};
        best.improve({approach(query.a, query.b, site.b).distance, site.b});
        best.improve(approach(site.a, site.b, query.a));
        best.improve(approach(site.a, site.b, query.b));
        return best;
    }

    static Contact contact(const Placed<2>& site, const Vec2& point) {
        Contact contact{{point[0], point[1], 0}};
        if (site.edge.has(Edge::LINE)) contact.along = site.edge.mark + length_of(point - site.edge.start());
        return contact;
    }

    static Box<2> shadow_of(const Edge& edge) {
        return {{edge.a[0], least(edge.a[1], edge.b[1])}, {edge.b[0], edge.mark}};
    }
    // The shadow has its left side, but not its right side or its top. A point on the edge touches anyway.
    static bool shades(const Edge& edge, const Vec2& point) {
        if (!(edge.a[0] <= point[0] && point[0] < edge.b[0] && point[1] < edge.mark)) return false;
        return orientation(edge.a, edge.b, point) >= 0;
    }

    // Whether its ends are on different sides of the other's line.
    static bool straddles(const Placed<2>& edge, const Placed<2>& other) {
        return are_opposite(orientation(other.a, other.b, edge.a), orientation(other.a, other.b, edge.b));
    }
    static bool are_opposite(double x, double y) { return (x < 0 && y > 0) || (x > 0 && y < 0); }
};

}  // namespace annstore
