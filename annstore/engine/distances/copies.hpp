// Sites that no query can tell apart, so that one may stand for the others.
#pragma once
#include <algorithm>

#include "distances/rows.hpp"
#include "numeric/extended.hpp"

namespace annstore {

inline int longest_axis(const double* point, int dim) {
    int axis = 0;
    for (int k = 1; k < dim; k++)
        if (magnitude(point[k]) > magnitude(point[axis])) axis = k;
    return axis;
}

// a b - c d. Both products are exact in pairs of doubles, so this is 0 only if they are equal.
inline double difference_of_products(double a, double b, double c, double d) {
    return double(DoubleDouble(a) * b - DoubleDouble(c) * d);
}

// Whether their coordinates are equal or, where scale does not count, exact multiples with one place.
inline bool are_at_one_point(const Layout& layout, Site a, Site b) {
    if (std::equal(a.numbers, a.numbers + layout.dim, b.numbers)) return true;
    if (!layout.ignores_scale) return false;
    const double* place = a[layout.site_place];
    if (!std::equal(place, place + layout.dim, b[layout.site_place])) return false;
    const int axis = longest_axis(a.numbers, layout.dim);
    for (int k = 0; k < layout.dim; k++)
        if (difference_of_products(a.numbers[axis], b.numbers[k], b.numbers[axis], a.numbers[k]) != 0)
            return false;
    return true;
}

// If so, every query gives both the same key, to the last bit.
inline bool are_twins(const Layout& layout, Site a, Site b) {
    return are_at_one_point(layout, a, b) &&
           std::equal(a.numbers + layout.dim, a.numbers + layout.stored_width, b.numbers + layout.dim);
}

}  // namespace annstore
