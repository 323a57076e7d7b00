// A matrix for each site: the Mahalanobis distance, and the shifted ellipsoid.
// Parameters: 1 if the matrices are covariances.
#include "distances/matrices.hpp"

namespace annstore {
namespace {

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
        for (int k = 0; k < shape.size(); k++) v[k] = query[k] - row[k];
        return shape.square(v, [&](int n) { return row[stored + n]; });
    }

    double upper(const double* row, const double* v) const override {
        return root(shape.square(v, [&](int n) { return row[stored + n]; }));
    }

    void support(const double* row, const double* v, double* g) const override {
        shape.tangent(v, [&](int n) { return row[stored + n]; }, g);
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        model_by_tangents(cell, sites, out, [&](const Selection::Lanes& column) {
            return BodyLanes<SHIFTED, DIM>(cell, [&](int n) { return column(stored + n); });
        });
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
            for (int k = 0; k < shape.size(); k++) v[k] = query[k] - column_at(block, k, j);
            return shape.square(v, [&](int n) { return column_at(block, shape.size() + n, j); });
        });
    }

private:
    bool is_covariance;
    int body_width;
    const Body<SHIFTED, DIM> shape{dim};
};

template <bool SHIFTED>
std::shared_ptr<Metric> make_ellipsoids(const MetricSpec& spec) {
    if (spec.dim == 2) return Family::of<Ellipsoids<SHIFTED, 2>>(spec);
    if (spec.dim == 3) return Family::of<Ellipsoids<SHIFTED, 3>>(spec);
    return Family::of<Ellipsoids<SHIFTED, 0>>(spec);
}

const Family mahalanobis("mahalanobis", make_ellipsoids<false>),
    ellipsoid("ellipsoid", make_ellipsoids<true>);

}  // namespace
}  // namespace annstore
