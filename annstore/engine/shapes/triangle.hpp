// The distance to a triangle in space. A segment is a triangle with a corner twice.
#pragma once
#include "shapes/plane.hpp"

namespace annstore {

// Axes at right angles, in which a triangle has the corners (0, 0), (length, 0) and `apex`. The first two are
// the ends of its longest side. However thin it is, no corner is off by more than a few steps of that length.
template <class T>
struct TriangleFrame {
    Vec<3, T> origin;
    Vec<3, T> along;
    Vec<3, T> across;
    Vec<3, T> normal;
    T length;
    Vec<2, T> apex;

    static constexpr int COLUMNS = 15;

    // `column(k)` gives the k-th of the numbers above.
    template <class Column>
    static TriangleFrame read(Column column) {
        auto from = [&](int first) { return make_vec<3>([&](int k) { return column(first + k); }); };
        return {from(0), from(3), from(6), from(9), column(12), {column(13), column(14)}};
    }

    Vec<3, T> local(const Vec3& point) const {
        const Vec<3, T> offset = point - origin;
        return {dot(offset, along), dot(offset, across), dot(offset, normal)};
    }
};

struct Triangle {
    static constexpr int COLUMNS = 9;  // in a row of the file, besides a weight and a cost

    Vec3 corners[3];  // ascending, so that a side rounds alike in all the triangles that share it

    static Triangle read(const Layout& layout, Site row);
    TriangleFrame<double> frame() const;

    // As for an edge, and as much again for the frame.
    double slack() const {
        return 2 * COORDINATE_ERROR * greatest(largest_magnitude(box().low), largest_magnitude(box().high));
    }
    Box<3> box() const {
        Box<3> box = Box<3>::around(corners[0], corners[1]);
        box.include({corners[2], corners[2]});
        return box;
    }

    Approach<3> approach(const TriangleFrame<double>& frame, const Vec3& point) const {
        Approach<3> best = squared_approach(corners[0], corners[1], point);
        best.improve(squared_approach(corners[0], corners[2], point));
        best.improve(squared_approach(corners[1], corners[2], point));
        const auto [x, y, height] = frame.local(point).components;
        const Vec2& apex = frame.apex;
        if (y > 0 && y * apex[0] < x * apex[1] && y * (frame.length - apex[0]) < (frame.length - x) * apex[1])
            best.improve({square(height), point - frame.normal * height});
        return {square_root(best.distance), best.point};
    }

private:
    static Approach<3> squared_approach(const Vec3& a, const Vec3& b, const Vec3& point) {
        const Vec3 way = b - a;
        const double onward = dot(point - a, way);
        if (onward <= 0) return {squared_length(point - a), a};
        if (dot(point - b, way) >= 0) return {squared_length(point - b), b};
        const Vec3 step = way * (onward / squared_length(way));
        return {squared_length(point - a - step), a + step};
    }
};

}  // namespace annstore
