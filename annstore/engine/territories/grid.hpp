// Evenly spaced points, and the plane that fits a function's values at them.
#pragma once
#include <array>

#include "numeric/vec.hpp"

namespace annstore {

constexpr int MOST_POINTS = 9;
using Values = std::array<double, MOST_POINTS>;

// The ends and the middle of a line, or three by three points of a box, row by row.
struct Grid {
    Vec2 centre{};
    Vec2 half{};  // of each side
    int count = 0;
    std::array<Vec2, MOST_POINTS> points{};

    Grid() = default;
    // The points are placed from the centre, so that rounding leaves them symmetric about it.
    Grid(const Box<2>& box, bool is_line) : centre((box.low + box.high) * 0.5), count(is_line ? 3 : 9) {
        half = make_vec<2>([&](int k) { return greatest(box.high[k] - centre[k], centre[k] - box.low[k]); });
        for (int i = 0; i < count; i++)
            points[i] = centre + Vec2{half[0] * column_of(i), half[1] * (is_line ? column_of(i) : row_of(i))};
    }

    int middle() const { return count / 2; }

    // From -1 to 1.
    static int column_of(int point) { return point % 3 - 1; }
    static int row_of(int point) { return point / 3 - 1; }
};

// It goes through the central value, and has the slopes of the chords through the centre.
struct FittedPlane {
    double centre;
    Vec2 rise;  // from the centre to a side. A line has only the first

    FittedPlane(const Grid& grid, const double* values)
        : FittedPlane(values + grid.middle(), grid.count > 3) {}

    double at(int point) const {
        return centre + rise[0] * Grid::column_of(point) + rise[1] * Grid::row_of(point);
    }
    // The most that it differs from its central value.
    double swing() const { return magnitude(rise[0]) + magnitude(rise[1]); }

private:
    FittedPlane(const double* middle, bool has_rows)
        : centre(*middle),
          rise{0.5 * (middle[1] - middle[-1]), has_rows ? 0.5 * (middle[3] - middle[-3]) : 0} {}
};

// The farthest that a value at a corner is from the plane.
//
// A convex function is nowhere farther. Above the plane it is farthest at a corner. It meets the plane at the
// centre, so at any point it is no more below the plane than it is above it at the opposite point.
inline double misfit(const Grid& grid, const double* values) {
    const FittedPlane plane(grid, values);
    auto at = [&](int corner) { return magnitude(values[corner] - plane.at(corner)); };
    return grid.count == 3 ? at(0) : greatest(greatest(at(0), at(2)), greatest(at(6), at(8)));
}

}  // namespace annstore
