// The algebra of distances whose unit ball is an ellipsoid. Each works on z = T v, where T is
// lower-triangular and T'T = M. `entry(n)` is T's n-th packed entry, as a number or as lanes.
#pragma once
#include "distances/families/scaling.hpp"
#include "numeric/factoring.hpp"

namespace annstore::ANNSTORE_LEVEL {

constexpr int MAX_MATRIX_DIM = 64;  // with a matrix for each site

// z takes dim + 3 steps, with v, the rounding of T and a weight, relative to the sum of |T e_k| |v_k|.
// The value then takes at most 2 dim + 8 more, and so does a support.
// That sum is at most dim * sqrt(condition) * |z|, which gives the steps relative to a gain.
inline ScalingSteps matrix_steps(int dim) {
    double transform = dim + 3;
    double norm = 2 * dim + 8;
    return {transform + norm, transform * dim * square_root(MAX_CONDITION) + norm};
}

// Within these limits no key overflows or underflows. They leave room for the bounds being loose.
inline const char* check_scale(double least_eigenvalue, double trace) {
    if (least_eigenvalue >= 1e-61 && trace <= 1e63) return nullptr;
    return "the matrix's eigenvalues, with the site's weight, must lie within 1e-60 and 1e60";
}

// Calls each(i, z_i) for z = T v.
template <class T, class Entry, class Each>
inline void transform(int dim, const T* v, Entry entry, Each each) {
    int n = 0;
    for (int i = 0; i < dim; i++) {
        T z = entry(n++) * v[0];
        for (int k = 1; k <= i; k++) z += entry(n++) * v[k];
        each(i, z);
    }
}

// g = T' (scale * normal), which turns a gradient in z into one in v.
template <class T, class Entry>
inline void pull_back(int dim, Entry entry, const T* normal, T scale, T* g) {
    for (int k = 0; k < dim; k++) {
        g[k] = T{};
        for (int i = k; i < dim; i++) g[k] += entry(triangle(i) + k) * (normal[i] * scale);
    }
}

// |T e_axis|^2
template <class Entry>
inline auto squared_column(int dim, Entry entry, int axis) {
    auto sum = square(entry(triangle(axis) + axis));
    for (int i = axis + 1; i < dim; i++) sum += square(entry(triangle(i) + axis));
    return sum;
}

// Any tangent is a lower bound, but a thin ellipsoid's tangent at the centre of a nearby cell is a
// poor one. This moves v from the centre towards where |T v| is least, the more the nearer the site.
template <class Entry>
inline void aim_tangent(int dim, const Cell& cell, Entry entry, Lanes* v) {
    constexpr int SWEEPS = 3;
    Lanes z[MAX_CELL_DIM];
    Lanes squared_length = splat(UNDERFLOW_ERROR);
    transform(dim, v, entry, [&](int i, Lanes component) {
        z[i] = component;
        squared_length += square(component);
    });
    Lanes inverse[MAX_CELL_DIM];
    Lanes squared_radius{};
    for (int k = 0; k < dim; k++) {
        Lanes column = squared_column(dim, entry, k);
        inverse[k] = 1 / column;
        squared_radius += column * square(0.5 * cell.side(k));
    }
    Lanes shift[MAX_CELL_DIM] = {};
    for (int sweep = 0; sweep < SWEEPS; sweep++) {
        for (int k = 0; k < dim; k++) {
            Lanes slope{};
            for (int i = k; i < dim; i++) slope += entry(triangle(i) + k) * z[i];
            Lanes half = splat(0.5 * cell.side(k));
            Lanes moved = clamped(shift[k] - slope * inverse[k], -half, half);
            for (int i = k; i < dim; i++) z[i] += entry(triangle(i) + k) * (moved - shift[k]);
            shift[k] = moved;
        }
    }
    Lanes nearness = least(squared_radius / squared_length, splat(1.0));
    for (int k = 0; k < dim; k++) v[k] += shift[k] * nearness;
}

// The formulas of one body. Its entries are T with the weight folded in and, if SHIFTED, the shift
// s = T o and the slack 1 - |s|^2. The value is the r with |z - r s| = r.
// DIM is the dimension where unrolling pays, and otherwise 0.
template <bool SHIFTED, int DIM>
class Ellipsoid {
public:
    explicit Ellipsoid(int dim) : given_dim(dim) {}

    int dim() const { return DIM ? DIM : given_dim; }
    int shift_at() const { return triangle(dim()); }
    int slack_at() const { return shift_at() + dim(); }
    int entries() const { return SHIFTED ? slack_at() + 1 : shift_at(); }

    template <class T, class Entry>
    T squared_value(const T* v, Entry entry) const {
        T squares{};
        T along{};
        transform(dim(), v, entry, [&](int i, T z) {
            squares += square(z);
            if (SHIFTED) along += z * entry(shift_at() + i);
        });
        if (!SHIFTED) return squares;
        // The root of a quadratic, in whichever form does not cancel.
        T slack = entry(slack_at());
        T sum = square_root(square(along) + slack * squares) + magnitude(along);
        return square((along > 0 ? squares : sum) / (along > 0 ? sum : slack));
    }

    // The normal is divided by the body's own extent along it, so g is valid however the normal rounded.
    template <class T, class Entry>
    void support(const T* v, Entry entry, T* g) const {
        constexpr double LEAST_EXTENT = 1e-145;  // below it squares underflow, and a zero stands in
        T value = SHIFTED ? square_root(squared_value(v, entry)) : T{};
        T normal[DIM ? DIM : MAX_MATRIX_DIM];
        T squares{};
        T along{};
        transform(dim(), v, entry, [&](int i, T z) {
            T shift = SHIFTED ? entry(shift_at() + i) : T{};
            normal[i] = z - value * shift;
            squares += square(normal[i]);
            along += normal[i] * shift;
        });
        T length = square_root(squares);
        T extent = SHIFTED ? length * (1 + extent_error()) + along : length;
        pull_back(dim(), entry, normal, extent > LEAST_EXTENT ? 1 / extent : T{}, g);
    }

    // The value changes by at most 1 / (1 - |s|) <= 2 / slack for each unit of z.
    template <class Entry>
    auto stretch(Entry entry, int axis) const {
        auto sum = magnitude(entry(triangle(axis) + axis));
        for (int i = axis + 1; i < dim(); i++) sum += magnitude(entry(triangle(i) + axis));
        return SHIFTED ? 2 * sum / entry(slack_at()) : sum;
    }

private:
    int given_dim;

    // Against the shift, the extent's two terms cancel. Relative to the length, that takes dim / 2 + 1
    // steps and the product with s takes dim; s and the slack were rounded apart, by 2; and 2 apply this.
    double extent_error() const { return rounding(2 * dim() + 5); }
};

// Lanes of sites, for model_by_tangents.
template <bool SHIFTED, int DIM>
class EllipsoidLanes {
public:
    template <class Entry>
    EllipsoidLanes(const Cell& cell, Entry given) : cell(cell), shape(cell.dim) {
        for (int n = 0; n < shape.entries(); n++) entries[n] = given(n);
    }

    Lanes value(const Lanes* v) const { return square_root(shape.squared_value(v, entry())); }
    Lanes stretch(int axis) const { return shape.stretch(entry(), axis); }

    void support(const Lanes* from_centre, Lanes* g) const {
        Lanes v[MAX_CELL_DIM];
        std::copy_n(from_centre, shape.dim(), v);
        if (!cell.is_outside()) aim_tangent(shape.dim(), cell, entry(), v);
        shape.support(v, entry(), g);
    }

private:
    const Cell& cell;
    Ellipsoid<SHIFTED, DIM> shape;
    Lanes entries[triangle(MAX_CELL_DIM) + MAX_CELL_DIM + 1];

    auto entry() const {
        return [this](int n) { return entries[n]; };
    }
};

}  // namespace annstore::ANNSTORE_LEVEL
