// The algebra of distances whose unit ball is an ellipsoid. Each works on z = T v, where T is
// triangular and T'T = M.
#pragma once
#include "distances/scaling.hpp"

namespace annstore {

constexpr int triangle(int dim) { return dim * (dim + 1) / 2; }

// Fills the packed lower-triangular T and a lower bound on M's eigenvalues, or says why not.
// Extended precision keeps distances good to 1e-9 up to the condition number allowed.
// With an offset o, T is followed by s = T o and the slack 1 - |s|^2.
inline const char* factor_matrix(const double* matrix, int dim, bool is_covariance, const double* offset,
                                 double* packed, double& least_eigenvalue) {
    constexpr double MAX_CONDITION = 1e9, MAX_ASYMMETRY = 1e-5;
    static thread_local std::vector<long double> work;
    work.assign(size_t(2) * dim * dim, 0);
    long double *factor = work.data(), *inverse = factor + dim * dim;
    // A precision is factored with its axes reversed, which makes T lower-triangular for both kinds.
    auto at = [&](int i, int j) {
        return is_covariance ? matrix[i * dim + j] : matrix[dim * dim - 1 - i * dim - j];
    };
    for (int i = 0; i < dim; i++) {
        for (int j = 0; j <= i; j++) {
            long double sum = 0.5L * at(i, j) + 0.5L * at(j, i);
            for (int k = 0; k < j; k++) sum -= factor[i * dim + k] * factor[j * dim + k];
            if (i == j && !(sum > 0)) return "the matrix is not positive definite";
            if (std::abs(at(i, j) - at(j, i)) >
                MAX_ASYMMETRY * root(std::abs(at(i, i))) * root(std::abs(at(j, j))))
                return "the matrix is not symmetric";
            factor[i * dim + j] = i == j ? std::sqrt(sum) : sum / factor[j * dim + j];
        }
    }
    long double condition = 0, slack = 1;
    for (int j = 0; j < dim; j++) {
        long double inverse_diagonal = 0;
        for (int i = j; i < dim; i++) {
            long double sum = i == j;
            for (int k = j; k < i; k++) sum -= factor[i * dim + k] * inverse[k * dim + j];
            inverse[i * dim + j] = sum / factor[i * dim + i];
            inverse_diagonal += inverse[i * dim + j] * inverse[i * dim + j];
        }
        condition = greatest(condition, inverse_diagonal * at(j, j));
    }
    if (!(condition <= MAX_CONDITION)) return "the matrix is nearly singular (condition number above 1e9)";
    // The covariance's Frobenius norm bounds its largest eigenvalue.
    long double squares = 0;
    for (int i = 0; i < dim; i++) {
        long double shift = 0;
        for (int j = 0; j <= i; j++) {
            long double entry = is_covariance ? 0.5L * at(i, j) + 0.5L * at(j, i) : 0;
            for (int k = i; k < dim && !is_covariance; k++)
                entry += inverse[k * dim + i] * inverse[k * dim + j];
            squares += (i == j ? 1 : 2) * entry * entry;
            long double t = is_covariance ? inverse[i * dim + j] : factor[(dim - 1 - j) * dim + dim - 1 - i];
            packed[triangle(i) + j] = double(t);
            if (offset) shift += t * offset[j];
        }
        if (offset) packed[triangle(dim) + i] = double(shift);
        slack -= shift * shift;
    }
    if (!(slack >= 9.99e-7)) return "the offset o must lie inside its ellipsoid (o'Mo at most 0.999999)";
    if (condition > 10 * MAX_CONDITION * slack)
        return "the offset is too near the edge of so thin an ellipsoid";
    if (offset) packed[triangle(dim) + dim] = double(slack);
    least_eigenvalue = double(1 / std::sqrt(squares)) * (1 - 1e-8);
    return nullptr;
}

inline double sum_of_squares(const double* values, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += values[i] * values[i];
    return sum;
}

inline const char* check_scale(double least_eigenvalue, double trace) {
    return least_eigenvalue >= 1e-61 && trace <= 1e63
               ? nullptr
               : "the matrix's eigenvalues, times the squared weight, must lie within 1e-60 and 1e60";
}

// Calls each(i, z_i) for z = T v. `entry(n)` is T's n-th packed entry.
template <class T, class Entry, class Each>
inline void transform(int dim, const T* v, Entry entry, Each each) {
    for (int i = 0, n = 0; i < dim; i++) {
        T z = entry(n++) * v[0];
        for (int k = 1; k <= i; k++) z += entry(n++) * v[k];
        each(i, z);
    }
}

// T' times a vector, which turns a gradient in z into one in v.
template <class T, class Entry>
inline void pull_back(int dim, Entry entry, const T* normal, T scale, T* g) {
    for (int k = 0; k < dim; k++) {
        g[k] = T{};
        for (int i = k; i < dim; i++) g[k] += entry(triangle(i) + k) * (normal[i] * scale);
    }
}

// Any tangent is a lower bound, but a thin ellipsoid's tangent at the centre of a nearby cell is a
// poor one. This moves v from the centre towards where |T v| is least, the more the nearer the site.
template <class Entry>
inline void aim_tangent(int dim, const Cell& cell, Entry entry, Doubles* v) {
    Doubles z[MAX_CELL_DIM], inverse[MAX_CELL_DIM], shift[MAX_CELL_DIM] = {}, spread{},
                                                    length = splat(1e-300);
    transform(dim, v, entry, [&](int i, Doubles value) { z[i] = value, length += value * value; });
    for (int k = 0; k < dim; k++) {
        Doubles stretch{};
        for (int i = k; i < dim; i++) stretch += entry(triangle(i) + k) * entry(triangle(i) + k);
        inverse[k] = 1 / stretch;
        spread += stretch * (0.5 * (cell.high[k] - cell.low[k]) * (cell.high[k] - cell.low[k]));
    }
    for (int sweep = 0; sweep < 3; sweep++) {
        for (int k = 0; k < dim; k++) {
            Doubles slope{}, half = splat(0.5 * (cell.high[k] - cell.low[k]));
            for (int i = k; i < dim; i++) slope += entry(triangle(i) + k) * z[i];
            Doubles moved = clamped(shift[k] - slope * inverse[k], -half, half);
            for (int i = k; i < dim; i++) z[i] += entry(triangle(i) + k) * (moved - shift[k]);
            shift[k] = moved;
        }
    }
    for (int k = 0; k < dim; k++) v[k] += shift[k] * least(spread / length, splat(1.0));
}

constexpr int MAX_MATRIX_DIM = 64;

// The formulas of one body, whose n-th number is body(n): T with the weight folded in and, if
// SHIFTED, s and the slack. DIM is the dimension where unrolling pays, and otherwise 0.
template <bool SHIFTED, int DIM>
struct Body {
    int dim;

    int size() const { return DIM ? DIM : dim; }

    template <class T, class Entry>
    void tangent(const T* v, Entry body, T* g) const {
        T value = SHIFTED ? root(square(v, body)) : T{}, normal[DIM ? DIM : MAX_MATRIX_DIM], squares{},
          lean{};
        transform(size(), v, body, [&](int i, T z) {
            T shift = SHIFTED ? body(triangle(size()) + i) : T{};
            normal[i] = z - value * shift;
            squares += normal[i] * normal[i], lean += normal[i] * shift;
        });
        // The body's own extent along the normal, so that g is valid however the normal was rounded.
        T reach = root(squares) + lean;
        pull_back(size(), body, normal, reach > 1e-145 ? 1 / reach : T{}, g);
    }

    template <class T, class Entry>
    T square(const T* v, Entry body) const {
        T squares{}, along{};
        transform(size(), v, body, [&](int i, T z) {
            squares += z * z;
            if (SHIFTED) along += z * body(triangle(size()) + i);
        });
        if (!SHIFTED) return squares;
        // The root of |z - r s| = r, in whichever form does not cancel.
        T slack = body(triangle(size()) + size()),
          sum = root(along * along + slack * squares) + magnitude(along);
        T value = (along > 0 ? squares : sum) / (along > 0 ? sum : slack);
        return value * value;
    }
};

// A vector of sites' bodies, as Scaling::model_by_tangents takes them.
template <bool SHIFTED, int DIM>
struct BodyLanes {
    const Cell& cell;
    Body<SHIFTED, DIM> shape{cell.dim};
    Doubles entries[triangle(MAX_CELL_DIM) + MAX_CELL_DIM + 1];

    template <class Entry>
    BodyLanes(const Cell& cell, Entry entry) : cell(cell) {
        for (int n = 0; n < triangle(shape.size()) + SHIFTED * (shape.size() + 1); n++) entries[n] = entry(n);
    }
    Doubles upper(const Doubles* v) const {
        return root(shape.square(v, [&](int n) { return entries[n]; }));
    }
    void support(const Doubles* centre, Doubles* g) const {
        auto entry = [&](int n) { return entries[n]; };
        Doubles v[MAX_CELL_DIM];
        std::copy_n(centre, shape.size(), v);
        if (!cell.is_outside()) aim_tangent(shape.size(), cell, entry, v);
        shape.tangent(v, entry, g);
    }
};

}  // namespace annstore
