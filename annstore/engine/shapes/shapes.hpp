// Shapes as they come to the engine: runs of vertices, in arrays that the caller owns.
#pragma once
#include <cstddef>

#include "numeric/vec.hpp"

namespace annstore {

// A shell begins a polygon, and its holes follow it. A ring's last vertex repeats its first.
enum class PathKind : int8_t { POINT, LINE, SHELL, HOLE };

struct Path {
    PathKind kind;
    const double* coordinates;
    int64_t count;  // at least 1

    Vec2 operator[](int64_t vertex) const { return {coordinates[2 * vertex], coordinates[2 * vertex + 1]}; }
    bool is_ring() const { return kind == PathKind::SHELL || kind == PathKind::HOLE; }
};

struct Shapes {
    const double* vertices;       // x and y, or a longitude and a latitude
    const int64_t* path_starts;   // among the vertices, and then their end
    const int8_t* kinds;          // of the paths
    const int64_t* shape_starts;  // among the paths, and then their end
    bool is_on_sphere = false;
    bool has_great_circles = false;  // or else edges are straight in the coordinates
    bool are_outlines = false;       // a polygon is its rings alone

    Path path(int64_t number) const {
        return {PathKind(kinds[number]), vertices + 2 * path_starts[number],
                path_starts[number + 1] - path_starts[number]};
    }
    template <class Each>
    void for_each_path(int64_t shape, Each each) const {
        for (int64_t number = shape_starts[shape]; number < shape_starts[shape + 1]; number++)
            each(path(number));
    }
};

}  // namespace annstore
