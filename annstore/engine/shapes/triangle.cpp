#include "shapes/triangle.hpp"

#include <algorithm>

namespace annstore {
namespace {

// What is left of a vector without its part along a unit one.
Vec3 rejection(const Vec3& vector, const Vec3& unit) { return vector - unit * dot(vector, unit); }

Vec3 any_perpendicular(const Vec3& unit) {
    return normalised(rejection(magnitude(unit[0]) < 0.5 ? Vec3{1, 0, 0} : Vec3{0, 1, 0}, unit));
}

}  // namespace

Triangle Triangle::read(const Layout& layout, Site row) {
    auto corner = [](const double* numbers) { return Vec3{numbers[0], numbers[1], numbers[2]}; };
    const double* rest = row[layout.after_weight()];
    Triangle triangle{{corner(row.numbers), corner(rest), corner(rest + 3)}};
    std::sort(triangle.corners, triangle.corners + 3);
    return triangle;
}

TriangleFrame<double> Triangle::frame() const {
    // A triangle that is no higher than this, for its length, may be all rounding. It counts as its sides.
    constexpr double FLAT = 0x1p-49;
    auto squared_side = [&](int first) { return squared_length(corners[(first + 1) % 3] - corners[first]); };
    int first = 0;
    for (int other = 1; other < 3; other++)
        if (squared_side(other) > squared_side(first)) first = other;
    TriangleFrame<double> frame{};
    frame.origin = corners[first];
    frame.length = square_root(squared_side(first));
    frame.along = frame.length > 0 ? normalised(corners[(first + 1) % 3] - frame.origin) : Vec3{1, 0, 0};
    const Vec3 to_apex = corners[(first + 2) % 3] - frame.origin;
    // In a thin triangle the first rejection leaves its rounding along the side, and the second removes that.
    const Vec3 rise = rejection(rejection(to_apex, frame.along), frame.along);
    const bool has_area = length_of(rise) > FLAT * frame.length;
    frame.across = has_area ? normalised(rise) : any_perpendicular(frame.along);
    frame.normal = cross(frame.along, frame.across);
    frame.apex = {dot(to_apex, frame.along), has_area ? dot(to_apex, frame.across) : 0};
    return frame;
}

}  // namespace annstore
