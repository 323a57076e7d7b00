// A box of query space.
#pragma once
#include <algorithm>
#include <cassert>
#include <cstring>

#include "numeric/scalars.hpp"

namespace annstore {

constexpr int MAX_CELL_DIM = 6;
constexpr int MAX_CORNERS = 1 << MAX_CELL_DIM;

// Calls body(known), where known() is `dim` as a constant, so that loops over axes and corners unroll.
template <int DIM = 1, class Body>
inline void with_dim(int dim, Body body) {
    assert(1 <= dim && dim <= MAX_CELL_DIM);
    if constexpr (DIM <= MAX_CELL_DIM) {
        if (dim == DIM) return body(std::integral_constant<int, DIM>{});
        with_dim<DIM + 1>(dim, body);
    }
}

// For rows, most of which are too short to repay a call to memmove.
inline void copy_numbers(const double* from, int count, double* to) {
    if (count > MAX_CELL_DIM) std::copy_n(from, count, to);
    else with_dim(count, [&](auto known) { std::memcpy(to, from, known() * sizeof(double)); });
}

// The cube around the sites. Under a scaling distance, the space beyond each of its faces is a
// box too, in projective coordinates: the query is centre + reach * u / t, with u on the face
// of the unit cube and the *depth* t in [0, 1]. The face's own axis holds t; 0 is infinitely far.
struct Frame {
    double centre[MAX_CELL_DIM] = {};
    double radius = 0;  // 0: the diagram has no outside
    // It is a cube once coordinates are multiplied by these, which are the distance's units of the axes.
    double units[MAX_CELL_DIM] = {1, 1, 1, 1, 1, 1};

    double reach(int axis) const { return radius / units[axis]; }
};

// A query's projective coordinates take 3 steps each: the difference from the centre, that of the
// longest axis, and their quotient. So its cell holds it only to within that many.
constexpr int PROJECTION_STEPS = 3;

struct Cut {
    int axis = 0;
    double at = 0;
};

struct Cell {
    int dim = 0;
    int face = -1;  // 2 * axis + (1 on the high side), or -1 for an ordinary box
    const Frame* frame = nullptr;
    double low[MAX_CELL_DIM] = {};
    double high[MAX_CELL_DIM] = {};

    int corners() const { return 1 << dim; }
    bool is_outside() const { return face >= 0; }
    int depth_axis() const { return face / 2; }
    double side(int axis) const { return high[axis] - low[axis]; }
    double end(int axis, bool is_high) const { return is_high ? high[axis] : low[axis]; }

    void corner(int index, double* point) const {
        for (int k = 0; k < dim; k++) point[k] = end(k, index >> k & 1);
    }
    double depth_of_corner(int index) const {
        return is_outside() ? end(depth_axis(), index >> depth_axis() & 1) : 1;
    }
    void centre(double* point) const {
        for (int k = 0; k < dim; k++) point[k] = 0.5 * (low[k] + high[k]);
    }
    bool holds(const double* place) const {
        bool is_inside = !is_outside();
        for (int k = 0; k < dim; k++) is_inside &= (low[k] <= place[k]) & (place[k] <= high[k]);
        return is_inside;
    }
    Cell half(Cut cut, bool is_high) const {
        assert(low[cut.axis] < cut.at && cut.at < high[cut.axis]);
        Cell part = *this;
        (is_high ? part.low : part.high)[cut.axis] = cut.at;
        return part;
    }
    // One of its faces, numbered as `face` is.
    Cell boundary(int number) const {
        Cell flat = *this;
        flat.low[number / 2] = flat.high[number / 2] = end(number / 2, number & 1);
        return flat;
    }

    // From a site to a point of the cell. Outside, this is multiplied by t, which changes no ratio
    // of distances and makes it affine in the cell's coordinates.
    template <class T>
    T displacement(const double* point, int axis, T site) const {
        if (!is_outside()) return point[axis] - site;
        double on_face = face & 1 ? 1 : -1;
        double u = axis == depth_axis() ? on_face : point[axis];
        return frame->reach(axis) * u - point[depth_axis()] * (site - frame->centre[axis]);
    }
    void displacement(const double* point, const double* site, double* v) const {
        for (int k = 0; k < dim; k++) v[k] = displacement(point, k, site[k]);
    }

    // The most that the terms of a displacement add up to, in size, anywhere in the cell.
    // A displacement errs by at most DISPLACEMENT_STEPS times this.
    template <class T>
    T displacement_size(int axis, T site) const {
        if (!is_outside()) return greatest(high[axis] - site, site - low[axis]);
        double u = axis == depth_axis() ? 1 : greatest(high[axis], -low[axis]);
        return frame->reach(axis) * u + high[depth_axis()] * magnitude(site - frame->centre[axis]);
    }
};

// All the space beyond one face of the cube.
inline Cell beyond_face(const Frame& frame, int dim, int face) {
    Cell cell{dim, face, &frame};
    std::fill_n(cell.low, dim, -1.0);
    std::fill_n(cell.high, dim, 1.0);
    cell.low[cell.depth_axis()] = 0;
    return cell;
}

// Each term of a displacement takes up to 3 steps, and the query may lie off the cell.
constexpr int DISPLACEMENT_STEPS = 3 + PROJECTION_STEPS;

// The value at every corner of a sum of one term an axis. `term(axis, is_high)` gives the terms.
template <class T, class Term>
inline void sum_at_corners(int dim, T* sums, Term term) {
    sums[0] = T{};
    for (int k = 0; k < dim; k++) {
        T low = term(k, false);
        T high = term(k, true);
        for (int c = 0; c < 1 << k; c++) {
            sums[c + (1 << k)] = sums[c] + high;
            sums[c] += low;
        }
    }
}

}  // namespace annstore
