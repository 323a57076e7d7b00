// Joins the edges of territories into valid polygons, as well-known binary (WKB).
#pragma once
#include <vector>

#include "distances/nearest.hpp"
#include "numeric/vec.hpp"

namespace annstore {

// A chord as one of its sides sees it. Its owner, a site's id, is on the left.
struct Border {
    int64_t owner;
    int64_t line;  // borders in a row that have the same number here are one edge. MISSING is like no other
    Vec2 from;
    Vec2 to;
};

// A polygon or a multipolygon for each owner, in order of id.
struct Territories {
    std::vector<int64_t> ids;
    std::vector<int64_t> ends;  // of each in `wkb`
    std::vector<uint8_t> wkb;
};

// They must be all the borders that those owners have.
Territories join_borders(const Border* borders, size_t count);

}  // namespace annstore
