// A box of query space, and the bounds on sites' distances over it that every drop is proved from.
#pragma once
#include <vector>

#include "native/simd.hpp"

namespace annstore {

constexpr int MAX_CELL_DIM = 6;
constexpr int MAX_CORNERS = 1 << MAX_CELL_DIM;

// Calls body(known), where known() is `dim` as a constant, so that loops over axes and corners unroll.
template <int DIM = 1, class Body>
inline void with_dim(int dim, Body body) {
    if constexpr (DIM <= MAX_CELL_DIM) {
        if (dim == DIM) return body(std::integral_constant<int, DIM>{});
        with_dim<DIM + 1>(dim, body);
    }
}

// The cube around the sites. Under a scaling distance, the space beyond each of its faces is a
// box too, in projective coordinates: the query is centre + radius * u / t, with u on the face
// of the unit cube and t in [0, 1]. The face's own axis holds t, and t = 0 is infinitely far.
struct Frame {
    double centre[MAX_CELL_DIM];
    double radius = 0;  // 0: the diagram has no outside
};

struct Cell {
    int dim = 0;
    int face = -1;  // 2 * axis + (1 on the high side), or -1 for an ordinary box
    const Frame* frame = nullptr;
    double low[MAX_CELL_DIM], high[MAX_CELL_DIM];

    int corners() const { return 1 << dim; }
    bool is_outside() const { return face >= 0; }

    void corner(int index, double* point) const {
        for (int k = 0; k < dim; k++) point[k] = index >> k & 1 ? high[k] : low[k];
    }
    void centre(double* point) const {
        for (int k = 0; k < dim; k++) point[k] = 0.5 * (low[k] + high[k]);
    }
    bool holds(const double* place) const {
        bool inside = !is_outside();
        for (int k = 0; k < dim; k++) inside &= (low[k] <= place[k]) & (place[k] <= high[k]);
        return inside;
    }
    Cell half(int axis, double cut, int side) const {
        Cell part = *this;
        (side ? part.low : part.high)[axis] = cut;
        return part;
    }

    // From a site to a point of the cell. Outside, this is multiplied by t, which changes no ratio
    // of distances and makes it affine in the cell's coordinates.
    template <class T>
    T displacement(const double* point, int axis, T site) const {
        if (!is_outside()) return point[axis] - site;
        double u = axis != face / 2 ? point[axis] : face & 1 ? 1 : -1;
        return frame->radius * u - point[face / 2] * (site - frame->centre[axis]);
    }
    void displacement(const double* point, const double* site, double* v) const {
        for (int k = 0; k < dim; k++) v[k] = displacement(point, k, site[k]);
    }
};

// For a convex function phi that all sites share, and each listed site's distance f:
//     f <= upper_bend * phi + a convex function,  and that sum is `upper` at the corners;
//     f >= lower_bend * phi + a concave function, and that sum is `lower` at the corners.
// `gap` is how far phi lies above one of its tangent planes at each corner.
// All of them are rounded against dropping.
struct Models {
    int corners = 0, stride = 0;
    bool rooted = false;  // the values bound the square roots of keys
    double gap[MAX_CORNERS];

    void reset(int corner_count, int sites, bool are_roots) {
        corners = corner_count;
        stride = round_up(sites, DOUBLES);
        rooted = are_roots;
        size_t size = size_t(2 * corners + 2) * stride;
        if (values.size() < size) values.resize(size);
    }
    double* upper(int corner) { return &values[size_t(corner) * stride]; }
    double* lower(int corner) { return upper(corners + corner); }
    double* upper_bend() { return upper(2 * corners); }
    double* lower_bend() { return upper(2 * corners + 1); }

    // The same bend for every site, and the same gap at every corner.
    void set_bends(double bend, double corner_gap) {
        for (int j = 0; j < stride; j++) upper_bend()[j] = lower_bend()[j] = bend;
        for (int c = 0; c < corners; c++) gap[c] = corner_gap;
    }

private:
    std::vector<double> values;
};

// The value at every corner of a sum of one term an axis. `term(axis, side)` gives the terms.
template <class T, class Term>
inline void sum_at_corners(int dim, T* sums, Term term) {
    sums[0] = T{};
    for (int k = 0; k < dim; k++) {
        T low = term(k, 0), high = term(k, 1);
        for (int c = 0; c < 1 << k; c++) {
            sums[c + (1 << k)] = sums[c] + high;
            sums[c] += low;
        }
    }
}

}  // namespace annstore
