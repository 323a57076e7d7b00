// Python's `Shapes`: the arrays of some shapes, checked and held on to.
#pragma once
#include "common.hpp"
#include "shapes/shapes.hpp"

namespace annstore::bindings {

struct HeldShapes {
    Table vertices;
    Ids path_starts;
    Array<const int8_t, 1> kinds;
    Ids shape_starts;
    Shapes view;

    int64_t count() const { return int64_t(shape_starts.size()) - 1; }
};

}  // namespace annstore::bindings
