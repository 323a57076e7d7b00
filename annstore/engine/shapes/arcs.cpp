#include "shapes/arcs.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "shapes/globe.hpp"

namespace annstore {
namespace {

// Nearer than this to opposite ends, which is 6 m, rounding would move the great circle by a millimetre.
constexpr double LEAST_ANGLE_FROM_ANTIPODE = 1e-6;
constexpr double MOST_DEGREES_ACROSS = 4 * 360;

Vec2 with_latitude_in_range(Vec2 point) { return {point[0], clamped(point[1], -90.0, 90.0)}; }

// The line from a to b accelerates by 2 sin(lat) dlat dlon eastwards, and by sin(lat) cos(lat) dlon^2
// northwards. It strays from its arc by an eighth of that, and n parts each by 1 / n^2 as much.
int64_t parts_of_straight_edge(const Vec2& a, const Vec2& b) {
    constexpr double ALLOWED = 8 * MAX_STRAY * 0.99;  // An arc's own curvature adds a ten-thousandth.
    const double across = magnitude(b[0] - a[0]) * RADIANS;
    const double up = magnitude(b[1] - a[1]) * RADIANS;
    const double for_length = greatest(across, up) / (MAX_ARC_DEGREES * RADIANS);
    if (for_length <= 1 && across * (2 * up + across / 2) <= ALLOWED) return 1;
    const double sine = std::sin(greatest(magnitude(a[1]), magnitude(b[1])) * RADIANS);
    const double cosine = cos_degrees(clamped(0.0, least(a[1], b[1]), greatest(a[1], b[1])));
    const double acceleration = sine * across * length_of(Vec2{2 * up, cosine * across});
    return int64_t(std::ceil(greatest(greatest(square_root(acceleration / ALLOWED), for_length), 1.0)));
}

int64_t parts_of_great_circle(double angle) {
    return int64_t(std::ceil(greatest(angle / (MAX_ARC_DEGREES * RADIANS), 1.0)));
}

void divide_straight_edge(const Vec2& a, const Vec2& b, std::vector<Vec2>& chain) {
    const int64_t parts = parts_of_straight_edge(a, b);
    chain.push_back(a);
    for (int64_t i = 1; i < parts; i++) chain.push_back(a + (b - a) * (double(i) / double(parts)));
    chain.push_back(b);
}

// Beside a pole a short arc may turn through any longitude. One that turned through 180 degrees would have
// the meridians of both its ends on its great circle, and the side of a point on either would be all
// rounding.
void append_in_right_angles(const Vec2& end, std::vector<Vec2>& chain) {
    const Vec2 start = chain.back();
    const double rings = cos_degrees(start[1]) + cos_degrees(end[1]);
    if (magnitude(end[0] - start[0]) > 90 && rings > 0) {
        const Vec3 a = Globe::place(start);
        const Vec3 on_bisector = a + (Globe::place(end) - a) * (cos_degrees(start[1]) / rings);
        chain.push_back({(start[0] + end[0]) / 2, Globe::degrees_of(on_bisector)[1]});
    }
    chain.push_back(end);
}

void append_arc(Vec2 end, std::vector<Vec2>& chain) {
    const Vec2 start = chain.back();
    if (magnitude(end[0] - start[0]) > 180) {
        const Vec3 a = Globe::place(start);
        const Vec3 b = Globe::place(end);
        const double fraction = a[1] == b[1] ? 0 : clamped(a[1] / (a[1] - b[1]), 0.0, 1.0);
        double latitude = Globe::degrees_of(a + (b - a) * fraction)[1];
        if (magnitude(start[0]) == 180) latitude = start[1];
        else if (magnitude(end[0]) == 180) latitude = end[1];
        const double side = std::copysign(180.0, start[0]);
        append_in_right_angles({side, latitude}, chain);
        chain.push_back({-side, latitude});
    }
    append_in_right_angles(end, chain);
}

void divide_great_circle(const Vec2& from, const Vec2& to, std::vector<Vec2>& chain) {
    chain.push_back(from);
    if (length_of(to - from) > MAX_ARC_DEGREES) {
        const Vec3 a = Globe::place(from);
        const Vec3 b = Globe::place(to);
        const double angle = angle_between(a, b);
        const int64_t parts = parts_of_great_circle(angle);
        for (int64_t i = 1; i < parts; i++) {
            const double turned = angle * double(i) / double(parts);
            Vec2 vertex = Globe::degrees_of(a * std::sin(angle - turned) + b * std::sin(turned));
            // An edge along the date line stays on the side that it was given on.
            if (magnitude(vertex[0]) == 180) vertex[0] = std::copysign(180.0, chain.back()[0]);
            append_arc(vertex, chain);
        }
    }
    append_arc(to, chain);
}

}  // namespace

void divide_into_arcs(Vec2 from, Vec2 to, bool is_great_circle, std::vector<Vec2>& chain) {
    for (Vec2* end : {&from, &to}) {
        *end = with_latitude_in_range(*end);
        if (is_great_circle && magnitude((*end)[0]) > 180) (*end)[0] = std::remainder((*end)[0], 360);
    }
    // Longitudes are checked on the way in, but a record may hold any, and the edge would take for ever.
    if (!(magnitude(to[0] - from[0]) <= MOST_DEGREES_ACROSS))
        throw Corrupt("the index is damaged: a stored shape has a longitude that is out of range");
    const bool is_reversed = to < from;
    if (is_reversed) std::swap(from, to);
    chain.clear();
    (is_great_circle ? divide_great_circle : divide_straight_edge)(from, to, chain);
    if (is_reversed) std::reverse(chain.begin(), chain.end());
}

const char* fault_on_sphere(const Shapes& shapes, int64_t shape) {
    int64_t arcs = 0;
    double widest = 0;
    shapes.for_each_path(shape, [&](const Path& path) {
        for (int64_t i = 1; i < path.count; i++) {
            const Vec2 a = with_latitude_in_range(path[i - 1]);
            const Vec2 b = with_latitude_in_range(path[i]);
            const bool is_long_circle = shapes.has_great_circles && length_of(b - a) > MAX_ARC_DEGREES;
            const double angle = is_long_circle ? angle_between(Globe::place(a), Globe::place(b)) : 0;
            arcs += shapes.has_great_circles ? parts_of_great_circle(angle) : parts_of_straight_edge(a, b);
            widest = greatest(angle, widest);
        }
    });
    if (widest > PI - LEAST_ANGLE_FROM_ANTIPODE)
        return "an edge joins opposite points of the sphere, so it has no one great circle; add a vertex to "
               "it";
    if (arcs > MAX_ARCS)
        return "following its edges on the sphere would take over 67 million arcs; divide the shape";
    return nullptr;
}

}  // namespace annstore
