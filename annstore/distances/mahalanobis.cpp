// The Mahalanobis distance with one matrix for all sites.
// Parameters: 1 if it is a covariance, then the matrix.
#include "distances/matrices.hpp"

namespace annstore {
namespace {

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

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        model_by_tangents(cell, sites, out, [&](const Selection::Lanes& column) {
            Doubles weights = weighted ? column(dim) : splat(1.0);
            return BodyLanes<false, 0>(cell, [&](int n) { return packed[n] * weights; });
        });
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

const Family one_matrix("one-matrix", Family::of<Mahalanobis>);

}  // namespace
}  // namespace annstore
