// What one query in the plane tells the next. If no site that qualifies is within some distance of a point,
// then no polygon of one holds another point that is nearer than that, and no shadows need be counted.
#pragma once
#include "shapes/plane.hpp"

namespace annstore {

struct Clearing {
    Vec2 centre{};
    double radius = 0;

    // `edges` is a box that holds every edge of a polygon. A hundredth is far more than the relative errors.
    bool holds(const Vec2& point, const Box<2>& edges) const {
        const double largest = greatest(largest_magnitude(edges.low), largest_magnitude(edges.high));
        return length_of(point - centre) < 0.99 * radius - COORDINATE_ERROR * largest;
    }
};

}  // namespace annstore
