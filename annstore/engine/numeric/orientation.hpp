// On which side of a line a point lies, decided exactly.
#pragma once
#include "numeric/rounding.hpp"
#include "numeric/vec.hpp"

namespace annstore {

// Each product of a determinant takes 3 steps, and the test of it 2. Their difference cannot change the sign.
constexpr double DETERMINANT_ERROR = rounding(5);

// As `orientation`, from the exact sum of its terms.
double exact_orientation(const Vec2& a, const Vec2& b, const Vec2& point);

// Twice the area of the triangle: positive if the point is left of the way from a to b. Its sign is exact,
// for coordinates that are 0 or from 1e-100 to 1e100 in size.
inline double orientation(const Vec2& a, const Vec2& b, const Vec2& point) {
    const double left = (b[0] - a[0]) * (point[1] - a[1]);
    const double right = (b[1] - a[1]) * (point[0] - a[0]);
    const double area = left - right;
    if (magnitude(area) >= DETERMINANT_ERROR * (magnitude(left) + magnitude(right))) return area;
    return exact_orientation(a, b, point);
}

}  // namespace annstore
