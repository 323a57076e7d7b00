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

    Vec3 local(const Vec3& point) const {
        const Vec3 offset = point - origin;
        return {dot(offset, along), dot(offset, across), dot(offset, normal)};
    }
    // Without a branch, since no processor could foresee it.
    bool is_over_face(const Vec3& local) const {
        const double x = local[0];
        const double y = local[1];
        const bool is_within_left_side = y * apex[0] < x * apex[1];
        const bool is_within_right_side = y * (length - apex[0]) < (length - x) * apex[1];
        return (y > 0) & is_within_left_side & is_within_right_side;
    }
};

template <class T>
struct SideApproach {
    T squared_distance;
    Vec<3, T> point;
};

// To one side, or to lanes of them.
template <class T>
inline SideApproach<T> side_approach(const Vec<3, T>& a, const Vec<3, T>& b, const Vec3& point) {
    const Vec<3, T> way = b - a;
    const T onward = dot(point - a, way);
    const Vec<3, T> step = way * (onward / squared_length(way));
    auto choose = [&](T at_a, T at_b, T between) {
        return onward <= 0 ? at_a : dot(point - b, way) >= 0 ? at_b : between;
    };
    return {choose(squared_length(point - a), squared_length(point - b), squared_length(point - a - step)),
            make_vec<3>([&](int k) { return choose(a[k], b[k], a[k] + step[k]); })};
}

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
        auto to_side = [&](int first, int second) {
            const auto [squares, nearest] = side_approach(corners[first], corners[second], point);
            return Approach<3>{squares, nearest};
        };
        Approach<3> best = to_side(0, 1);
        best.improve(to_side(0, 2));
        best.improve(to_side(1, 2));
        const Vec3 local = frame.local(point);
        if (frame.is_over_face(local)) best.improve({square(local[2]), point - frame.normal * local[2]});
        return {square_root(best.distance), best.point};
    }
};

}  // namespace annstore
