// Distances whose unit ball is an ellipsoid: Mahalanobis, with a matrix for each site or one for
// all, and the shifted ellipsoid. Each works on z = T v, where T is triangular and T'T = M.
// Parameters: 1 if matrices are covariances, then the one matrix if there is one.
#include "distances/scaling.hpp"

namespace annstore {
namespace {

constexpr int triangle(int dim) { return dim * (dim + 1) / 2; }

// Fills the packed lower-triangular T and a lower bound on M's eigenvalues, or says why not.
// Extended precision keeps distances good to 1e-9 up to the condition number allowed.
// With an offset o, T is followed by s = T o and the slack 1 - |s|^2.
const char* factor_matrix(const double* matrix, int dim, bool is_covariance, const double* offset,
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

double sum_of_squares(const double* values, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += values[i] * values[i];
    return sum;
}

const char* check_scale(double least_eigenvalue, double trace) {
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

// A site's body: T with the weight folded in and, if SHIFTED, s = T o and 1 - |s|^2.
// DIM is the dimension where unrolling pays, and otherwise 0.
template <bool SHIFTED, int DIM>
class Ellipsoids final : public Scaling {
public:
    explicit Ellipsoids(const MetricSpec& spec) : Scaling(spec) {
        expect_shape(dim <= MAX_MATRIX_DIM && spec.parameters.size() == 1);
        expect_shape(stored == dim + weighted + dim * dim + (SHIFTED ? dim : 0));
        is_covariance = spec.parameters[0];
        body_width = triangle(dim) + (SHIFTED ? dim + 1 : 0);
        width = stored + body_width + 1;
        site_cost = double(dim + body_width) / (dim + 1) + (SHIFTED ? 2 : 0);
    }

    const char* expand(double* row) const override {
        const double* matrix = row + dim + weighted;
        double *body = row + stored, &gain = body[body_width];
        const double* offset = SHIFTED ? matrix + dim * dim : nullptr;
        if (const char* fault = factor_matrix(matrix, dim, is_covariance, offset, body, gain)) return fault;
        if (SHIFTED) gain /= std::pow(1 + root(sum_of_squares(body + triangle(dim), dim)), 2);
        for (int n = 0; n < triangle(dim); n++) body[n] *= weight(row);
        gain *= weight(row) * weight(row);
        return check_scale(gain, sum_of_squares(body, triangle(dim)));
    }

    double squared_gain(const double* row) const override { return row[width - 1]; }

    double key(const double* query, const double* row) const override {
        double v[MAX_MATRIX_DIM];
        for (int k = 0; k < size(); k++) v[k] = query[k] - row[k];
        return square(v, [&](int n) { return row[stored + n]; });
    }

    double upper(const double* row, const double* v) const override {
        return root(square(v, [&](int n) { return row[stored + n]; }));
    }

    void support(const double* row, const double* v, double* g) const override {
        tangent(v, [&](int n) { return row[stored + n]; }, g);
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        struct Body {
            const Ellipsoids& metric;
            const Cell& cell;
            Doubles entries[triangle(MAX_CELL_DIM) + MAX_CELL_DIM + 1];

            Body(const Ellipsoids& metric, const Cell& cell, const Selection::Lanes& column)
                : metric(metric), cell(cell) {
                for (int n = 0; n < metric.body_width; n++) entries[n] = column(metric.stored + n);
            }
            Doubles upper(const Doubles* v) const {
                return root(metric.square(v, [&](int n) { return entries[n]; }));
            }
            void support(const Doubles* centre, Doubles* g) const {
                auto entry = [&](int n) { return entries[n]; };
                Doubles v[MAX_CELL_DIM];
                std::copy_n(centre, metric.size(), v);
                if (!cell.is_outside()) aim_tangent(metric.size(), cell, entry, v);
                metric.tangent(v, entry, g);
            }
        };
        model_by_tangents(cell, sites, out,
                          [&](const Selection::Lanes& column) { return Body(*this, cell, column); });
    }

    double curvature(const double* row, double near, double) const override {
        double slack = SHIFTED ? row[width - 2] : 1;
        return sum_of_squares(row + stored, triangle(dim)) / (slack * root(slack * squared_gain(row)) * near);
    }

    size_t block_doubles(int count) const override {
        return size_t(column_stride(count)) * (dim + body_width);
    }

    void fill(Block& block, const double* rows) const override {
        block.stride = column_stride(block.count);
        fill_columns(block, rows, width, 0, dim, block.data);
        fill_columns(block, rows, width, stored, body_width, block.data + size_t(dim) * block.stride);
    }

    void scan(const Block& block, const double* query, Nearest& best) const override {
        scan_keys(block, best, [&](int j) {
            Doubles v[DIM ? DIM : MAX_MATRIX_DIM];
            for (int k = 0; k < size(); k++) v[k] = query[k] - column_at(block, k, j);
            return square(v, [&](int n) { return column_at(block, size() + n, j); });
        });
    }

private:
    static constexpr int MAX_MATRIX_DIM = 64;
    bool is_covariance;
    int body_width;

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

// With one matrix, whitened coordinates give Euclidean bounds. They round in proportion to the
// coordinates rather than to v, so they only filter, and each carries a bound on its error.
class Mahalanobis final : public Scaling {
public:
    explicit Mahalanobis(const MetricSpec& spec)
        : Scaling(spec), packed(triangle(dim)), columns{stored, dim + 2} {
        expect_shape(stored == dim + weighted && spec.parameters.size() == size_t(1 + dim * dim));
        const char* fault = factor_matrix(&spec.parameters[1], dim, spec.parameters[0], nullptr,
                                          packed.data(), least_eigenvalue);
        trace = sum_of_squares(packed.data(), triangle(dim));
        if (fault || (fault = check_scale(least_eigenvalue, trace))) throw Refused(fault);
        width = stored + dim + 2;
        query_width = 2 * dim + 1;
        floor_width += 2 * dim + 2;
    }

    const char* expand(double* row) const override {
        whiten(row, row + stored);
        double scale = row[width - 1] = weight(row) * weight(row);
        return check_scale(least_eigenvalue * scale, trace * scale);
    }

    void prepare(const double* given, double* query) const override {
        std::copy_n(given, dim, query);
        whiten(given, query + dim);
    }

    double squared_gain(const double* row) const override { return least_eigenvalue * row[width - 1]; }

    double upper(const double* row, const double* v) const override {
        double sum = 0;
        transform(dim, v, [&](int n) { return packed[n]; }, [&](int, double z) { sum += z * z; });
        return weight(row) * root(sum);
    }

    void support(const double* row, const double* v, double* g) const override {
        double z[MAX_DIM], normal[MAX_DIM];
        transform(dim, v, [&](int n) { return packed[n]; }, [&](int i, double value) { z[i] = value; });
        reference_support(z, normal);
        pull_back(dim, [&](int n) { return packed[n]; }, normal, weight(row), g);
    }

    double curvature(const double* row, double near, double) const override {
        return weight(row) * trace / (root(least_eigenvalue) * near);
    }

    double extent(const Cell& cell, int axis) const override {
        double stretch = 0;
        for (int i = axis; i < dim; i++) stretch += packed[triangle(i) + axis] * packed[triangle(i) + axis];
        bool is_depth = cell.is_outside() && axis == cell.face / 2;
        return Scaling::extent(cell, axis) * root(is_depth ? trace / dim : stretch);
    }

    void position(const double* row, double* out) const override { std::copy_n(row + stored, dim, out); }

    void floors(const double* row, double* out) const override {
        Scaling::floors(row, out);
        box_floors(row + stored, dim, out + 2 * dim + 1);
        out[floor_width - 2] = -row[width - 2];
        out[floor_width - 1] = row[width - 1];
    }

    void bounds(const double* summaries, const double* query, double* out) const override {
        for (int j = 0; j < FANOUT; j += DOUBLES) {
            const double* box = summaries + (2 * dim + 1) * FANOUT + j;
            auto gap = [&](int k) {
                return box_gap(box + k * FANOUT, box + (dim + k) * FANOUT, query[dim + k]);
            };
            Doubles error = query[2 * dim] - load(box + 2 * dim * FANOUT);
            Doubles whitened = squared_floor(gap, error) * load(box + (2 * dim + 1) * FANOUT);
            store(out + j, whitened);
        }
    }

    size_t block_doubles(int count) const override { return columns.doubles(count, width); }
    void fill(Block& block, const double* rows) const override { columns.fill(block, rows, width); }

    void scan(const Block& block, const double* query, Nearest& best) const override {
        auto lower = [&](int j) {
            auto side = [&](int k) { return query[dim + k] - column_at(block, k, j); };
            return squared_floor(side, query[2 * dim] + column_at(block, dim, j)) *
                   column_at(block, dim + 1, j);
        };
        scan_bounded(block, best, lower, [&](int j) { return key(query, columns.row(block, j, width)); });
    }

private:
    std::vector<double> packed;
    FilterColumns columns;
    double least_eigenvalue = 0, trace = 0;

    // Writes T x, and then the bound on its error.
    void whiten(const double* x, double* out) const {
        double sizes[MAX_DIM], error = 0;
        for (int k = 0; k < dim; k++) sizes[k] = std::abs(x[k]);
        transform(dim, x, [&](int n) { return packed[n]; }, [&](int i, double z) { out[i] = z; });
        transform(dim, sizes, [&](int n) { return std::abs(packed[n]); }, [&](int, double z) { error += z; });
        out[dim] = error * (dim + 2) * 4e-16;
    }

    template <class Side>
    Doubles squared_floor(Side side, Doubles error) const {
        Doubles sum{};
        for (int k = 0; k < dim; k++) {
            Doubles length = side(k);
            sum += length * length;
        }
        Doubles floor = greatest(root(sum) * (1 - ROUNDING) - error, Doubles{});
        return floor * floor;
    }
};

template <bool SHIFTED>
std::shared_ptr<Metric> make_ellipsoids(const MetricSpec& spec) {
    if (spec.dim == 2) return Family::of<Ellipsoids<SHIFTED, 2>>(spec);
    if (spec.dim == 3) return Family::of<Ellipsoids<SHIFTED, 3>>(spec);
    return Family::of<Ellipsoids<SHIFTED, 0>>(spec);
}

const Family one_matrix("one-matrix", Family::of<Mahalanobis>);
const Family mahalanobis("mahalanobis", make_ellipsoids<false>),
    ellipsoid("ellipsoid", make_ellipsoids<true>);

}  // namespace
}  // namespace annstore
