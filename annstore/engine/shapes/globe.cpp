#include "shapes/globe.hpp"

#include <cmath>

namespace annstore {
namespace {

// An absolute error in a length between unit vectors. Another machine may place each end differently, by its
// steps twice over. An angle takes 16 steps besides, and the filter that stands in for it 28.
constexpr double PLACE_ERROR = rounding(2 * UNIT_VECTOR_STEPS + 44);

double side_of(const Vec3& a, const Vec3& b, const Vec3& point) { return dot(pole_of(a, b), point - a); }

// The query's edge, moved by whole turns to lie beside the site's. False if the two cannot touch in degrees.
bool may_touch_in_degrees(const Edge& site, const Edge& query, Edge& moved) {
    if (site.has(Edge::GREAT_CIRCLE) || query.has(Edge::GREAT_CIRCLE)) return false;
    moved = query;
    if (magnitude(site.a[0] - query.a[0]) > 180) {
        const double shift = 360 * std::round((site.a[0] - query.a[0]) / 360);
        moved.a[0] += shift;
        moved.b[0] += shift;
    }
    return Box<2>::around(site.a, site.b).meets(Box<2>::around(moved.a, moved.b));
}

// Edges that are straight in degrees touch where they do in the plane, though their arcs may not.
bool find_touch_in_degrees(const Edge& site, const Edge& query, Approach<3>& touch) {
    Edge moved;
    if (!may_touch_in_degrees(site, query, moved)) return false;
    const Approach<2> flat = moved.is_point() ? Plane::approach(site.a, site.b, moved.a)
                                              : Plane::to_edge(Plane::place(site), Plane::place(moved));
    if (flat.distance > 0) return false;
    touch = {0, Globe::place(flat.point)};
    return true;
}

// The range of cos(longitude - peak) over some longitudes.
Vec2 range_of_cosine(double west, double east, double peak) {
    auto reaches = [&](double longitude) {
        return std::ceil((west - longitude) / 360) * 360 + longitude <= east;
    };
    const double at_west = std::cos((west - peak) * RADIANS);
    const double at_east = std::cos((east - peak) * RADIANS);
    return {reaches(peak + 180) ? -1 : least(at_west, at_east),
            reaches(peak) ? 1 : greatest(at_west, at_east)};
}

}  // namespace

Vec2 Globe::degrees_of(const Vec3& direction) {
    const double ring = length_of(Vec2{direction[0], direction[1]});
    return {std::atan2(direction[1], direction[0]) / RADIANS, std::atan2(direction[2], ring) / RADIANS};
}

// The arc stands off its chord by its sagitta. The line that is straight in degrees strays from the arc by an
// eighth of its acceleration, as arcs.cpp has it, here with every sine and cosine at its worst.
double Globe::slack(const Placed<3>& placed) {
    if (placed.edge.is_point()) return PLACE_ERROR;
    const double squares = squared_length(placed.b - placed.a);
    const double sagitta = squares / 8 * (1 + squares / 4);
    const Vec2 turn = (placed.edge.b - placed.edge.a) * RADIANS;
    const double stray = least(turn[0] * (2 * magnitude(turn[1]) + turn[0] / 2) / 7, MAX_STRAY);
    return sagitta + (placed.edge.has(Edge::GREAT_CIRCLE) ? 0 : stray) + PLACE_ERROR;
}

Box<3> Globe::box_of_places(const Box<2>& degrees) {
    const double south = greatest(degrees.low[1], -90.0);
    const double north = least(degrees.high[1], 90.0);
    const double narrowest = least(cos_degrees(south), cos_degrees(north));
    const double widest = cos_degrees(clamped(0.0, south, north));
    Box<3> box{{0, 0, std::sin(south * RADIANS)}, {0, 0, std::sin(north * RADIANS)}};
    for (int k = 0; k < 2; k++) {
        const Vec2 range = range_of_cosine(degrees.low[0], degrees.high[0], 90.0 * k);
        box.low[k] = least(range[0] * narrowest, range[0] * widest);
        box.high[k] = greatest(range[1] * narrowest, range[1] * widest);
    }
    return box.widened(PLACE_ERROR);
}

Approach<3> Globe::to_point(const Placed<3>& site, const Placed<3>& query) {
    Approach<3> best = approach(site.a, site.b, query.a);
    if (best.distance <= TOUCHING_RANGE) find_touch_in_degrees(site.edge, query.edge, best);
    return best;
}

// Two short arcs that do not cross are nearest at an end of one of them.
Approach<3> Globe::to_edge(const Placed<3>& site, const Placed<3>& query) {
    Approach<3> best{approach_on_arc(query.a, query.b, site.a).distance, site.a};
    best.improve({approach_on_arc(query.a, query.b, site.b).distance, site.b});
    best.improve(approach_on_arc(site.a, site.b, query.a));
    best.improve(approach_on_arc(site.a, site.b, query.b));
    if (best.distance == 0 || find_touch_in_degrees(site.edge, query.edge, best)) return {0, best.point};
    const double at_a = side_of(query.a, query.b, site.a);
    const double at_b = side_of(query.a, query.b, site.b);
    if (Plane::are_opposite(at_a, at_b)) {
        // On one great circle the sides are all rounding, so the crossing is measured and not assumed.
        const Vec3 crossing = normalised(site.a + (site.b - site.a) * (at_a / (at_a - at_b)));
        const double gap = approach_on_arc(query.a, query.b, crossing).distance;
        best.improve({gap <= PLACE_ERROR / 4 ? 0 : gap, crossing});
    }
    return {best.distance * EARTH_KM, best.point};
}

Contact Globe::contact(const Placed<3>& site, const Vec3& point) {
    const Edge& edge = site.edge;
    const bool is_at_a = squared_length(point - site.a) == 0 || squared_length(point) == 0;
    const Vec3 place = is_at_a ? site.a : normalised(point);
    Vec2 degrees = degrees_of(place);
    degrees[0] += 360 * std::round((edge.a[0] - degrees[0]) / 360);
    if (is_at_a) degrees = edge.a;
    else if (squared_length(point - site.b) == 0) degrees = edge.b;
    Contact contact{{degrees[0], degrees[1], 0}};
    if (!edge.has(Edge::LINE)) return contact;
    const double angle = angle_between(edge.has(Edge::REVERSED) ? site.b : site.a, place);
    contact.along = edge.mark + (degrees == edge.start() ? 0 : angle * EARTH_KM);
    return contact;
}

// A great circle bulges only towards a pole. The tangent of its latitude exceeds those at its ends by the
// factor 1 / cos(turn / 2) at most, and it turns through no more than a right angle.
Vec2 Globe::latitudes_of(const Edge& edge) {
    const Vec2 ends{least(edge.a[1], edge.b[1]), greatest(edge.a[1], edge.b[1])};
    if (!edge.has(Edge::GREAT_CIRCLE)) return ends;
    const double bulge = least(square(edge.b[0] - edge.a[0]) * RADIANS / 8, MAX_ARC_DEGREES);
    return {ends[0] - (ends[0] < 0 ? bulge : 0), ends[1] + (ends[1] > 0 ? bulge : 0)};
}

Box<2> Globe::shadow_of(const Edge& edge) {
    return {{edge.a[0], latitudes_of(edge)[0]}, {edge.b[0], edge.mark}};
}

// The latitudes decide where they can, since the side of an arc along a meridian is all rounding.
bool Globe::shades(const Edge& edge, const Vec2& degrees) {
    if (!edge.has(Edge::GREAT_CIRCLE)) return Plane::shades(edge, degrees);
    if (!shadow_of(edge).holds(degrees) || degrees[0] == edge.b[0] || degrees[1] == edge.mark) return false;
    if (degrees[1] > latitudes_of(edge)[1]) return true;
    return side_of(place(edge.a), place(edge.b), place(degrees)) > 0;
}

}  // namespace annstore
