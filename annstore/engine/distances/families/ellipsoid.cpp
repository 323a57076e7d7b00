// A matrix for each site: the Mahalanobis distance, its square, and the shifted ellipsoid.
// Parameters: 1 if the matrices are covariances. A shifted ellipsoid may store just its diagonal.
#include "distances/families/matrix_family.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

struct SiteEntry {
    const double* body;
    double operator()(int n) const { return body[n]; }
};

template <bool SHIFTED, int DIM>
class Ellipsoids final : public MatrixFamily {
public:
    explicit Ellipsoids(const DistanceSettings& settings)
        : MatrixFamily(settings, settings.family == "sqmahalanobis"),
          is_covariance(settings.parameters[0] != 0) {
        expect_settings(fields.width_before_cost() == offset.first + (SHIFTED ? dim : 0));
    }

    const char* derive(MutableSite site) const override {
        double* entries = site[body];
        double* shift = entries + shape.shift_at();
        std::vector<double> whole(is_diagonal ? square<size_t>(dim) : 0);
        for (int k = 0; is_diagonal && k < dim; k++) whole[size_t(k) * (dim + 1)] = site.at(matrix, k);
        MatrixInput input{dim, is_diagonal ? whole.data() : site[matrix], is_covariance,
                          SHIFTED ? site[offset] : nullptr, units_or_none()};
        Factoring factoring = factor_matrix(input, entries, shift);
        if (factoring.fault) return factoring.fault;

        if (SHIFTED) entries[shape.slack_at()] = factoring.slack;
        // The value is least along the shift.
        const double shortening = SHIFTED ? square(1 + square_root(sum_of_squares(shift, dim))) : 1;
        const double weight = in_units(value_units, fields.weight(site));
        for (int n = 0; n < triangle(dim); n++) entries[n] *= weight;
        site.at(own_squared_gain) = factoring.least_in_units / shortening * square(weight);
        return check_scale(factoring.least_eigenvalue / shortening * square(weight),
                           sum_of_squares(entries, triangle(dim)));
    }

    double key(Query query, Site site) const override {
        double v[DIM ? DIM : MAX_MATRIX_DIM];
        for (int k = 0; k < shape.dim(); k++) v[k] = query.coordinate(k) - site.coordinate(k);
        return shape.squared_value(v, entry_of(site));
    }

    double value(Site site, const double* v) const override {
        return square_root(shape.squared_value(v, entry_of(site)));
    }
    void support(Site site, const double* v, double* g) const override {
        shape.support(v, entry_of(site), g);
    }
    double stretch(Site site, int axis) const override { return shape.stretch(entry_of(site), axis); }
    double squared_gain(Site site) const override { return site.at(own_squared_gain); }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        model_by_tangents(cell, sites, out, [&](const SiteLanes& lanes) {
            return EllipsoidLanes<SHIFTED, DIM>(cell, [&](int n) { return lanes.at(body, n); });
        });
    }

    double curvature(Site site, double near, double) const override {
        double slack = SHIFTED ? site.at(body, shape.slack_at()) : 1;
        double trace = sum_of_squares(site[body], triangle(dim));
        return trace / (slack * square_root(slack * squared_gain(site)) * least_unit * near);
    }

    double scan_cost() const override {
        return double(dim + shape.entries()) / (dim + 1) + (SHIFTED ? 2 : 0);
    }

    size_t block_size(int count) const override {
        return size_t(column_stride(count)) * (dim + shape.entries());
    }

    // The columns are the coordinates, and then the body.
    void fill(Block& block, SiteTable sites) const override {
        block.stride = column_stride(block.count);
        fill_columns(block, sites, {}, dim, 0);
        fill_columns(block, sites, body, shape.entries(), dim);
    }

    void scan(const Block& block, Query query, Nearest& best) const override {
        scan_keys(block, best, [&](int j) {
            Lanes v[DIM ? DIM : MAX_MATRIX_DIM];
            for (int k = 0; k < shape.dim(); k++) v[k] = query.coordinate(k) - column_at(block, k, j);
            return shape.squared_value(v, [&](int n) { return column_at(block, shape.dim() + n, j); });
        });
    }

private:
    const bool is_covariance;
    const Ellipsoid<SHIFTED, DIM> shape{dim};
    const SiteField matrix = fields.after_weight();
    const bool is_diagonal = SHIFTED && fields.width_before_cost() == matrix.first + 2 * dim;
    const SiteField offset{matrix.first + (is_diagonal ? dim : dim * dim)};
    const SiteField body = fields.add_to_site(shape.entries());
    const SiteField own_squared_gain = fields.add_to_site(1);

    SiteEntry entry_of(Site site) const { return {site[body]}; }
};

template <bool SHIFTED>
std::unique_ptr<Geometry> make_unrolled(const DistanceSettings& settings) {
    if (settings.dim == 2) return std::make_unique<Ellipsoids<SHIFTED, 2>>(settings);
    if (settings.dim == 3) return std::make_unique<Ellipsoids<SHIFTED, 3>>(settings);
    return std::make_unique<Ellipsoids<SHIFTED, 0>>(settings);
}

}  // namespace

std::unique_ptr<Geometry> make_ellipsoids(const DistanceSettings& settings) {
    expect_settings(settings.dim <= MAX_MATRIX_DIM && settings.parameters.size() == 1);
    return settings.family == "ellipsoid" ? make_unrolled<true>(settings) : make_unrolled<false>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
