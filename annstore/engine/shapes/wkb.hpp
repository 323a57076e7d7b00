// Reads well-known binary (WKB), in ISO's form and in PostGIS's, as paths.
//
// GEOS takes a third of a build's time to do that, and recurses without limit on nested collections. This
// accepts no geometry that GEOS refuses.
#pragma once
#include <string_view>
#include <vector>

#include "shapes/shapes.hpp"

namespace annstore {

constexpr int MAX_NESTING = 32;
constexpr int64_t MAX_VERTICES = 1 << 24;

// The arrays of Shapes.
struct PathArrays {
    std::vector<double> vertices;
    std::vector<int64_t> path_starts{0};
    std::vector<int8_t> kinds;
    std::vector<int64_t> shape_starts{0};
};

// Appends one shape, without its heights. If it is at fault it gets no path, and the cause is returned.
// Unless `srid` is 0, a shape that names another reference system is at fault.
const char* read_wkb(std::string_view wkb, int32_t srid, PathArrays& out);

}  // namespace annstore
