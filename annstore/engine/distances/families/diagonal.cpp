// The Mahalanobis distance, or its square, with a diagonal matrix for each site.
// Parameters: 1 if the matrices are covariances, and 1 for the square.
#include "distances/families/matrix_family.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

class Diagonals final : public MatrixFamily {
public:
    explicit Diagonals(const DistanceSettings& settings)
        : MatrixFamily(settings, settings.parameters[1] != 0), is_covariance(settings.parameters[0] != 0) {
        expect_settings(fields.width_before_cost() == diagonal.first + dim);
    }

    // A *scale* is an entry of the precision, with the weight folded in.
    const char* derive(MutableSite site) const override {
        const double weight = in_units(units_of_key, fields.weight(site));
        double trace = 0;
        for (int k = 0; k < dim; k++) {
            const double entry = site.at(diagonal, k);
            if (!(entry > 0))
                return "as a diagonal matrix it is not positive definite: an entry is not above 0";
            site.at(scales, k) = is_covariance ? weight / entry : weight * entry;
            trace += site.at(scales, k);
        }
        return check_scale(*std::min_element(site[scales], site[scales] + dim), trace);
    }

    double key(Query query, Site site) const override {
        double sum = 0;
        for (int k = 0; k < dim; k++)
            sum += square(query.coordinate(k) - site.coordinate(k)) * site.at(scales, k);
        return sum;
    }

    double value(Site site, const double* v) const override {
        double sum = 0;
        for (int k = 0; k < dim; k++) sum += square(v[k]) * site.at(scales, k);
        return square_root(sum);
    }
    double stretch(Site site, int axis) const override { return square_root(site.at(scales, axis)); }

    // The gradient, shortened where squares underflow.
    void support(Site site, const double* v, double* g) const override {
        const double inverse = 1 / square_root(square(value(site, v)) + UNDERFLOW_ERROR);
        for (int k = 0; k < dim; k++) g[k] = site.at(scales, k) * (v[k] * inverse);
    }

    double squared_gain(Site site) const override {
        double gain = INF;
        for (int k = 0; k < dim; k++) gain = least(gain, site.at(scales, k) / square(axis_units[k]));
        return gain;
    }

    double curvature(Site site, double near, double) const override {
        const auto [smallest, largest] = std::minmax_element(site[scales], site[scales] + dim);
        return *largest / (square_root(*smallest) * near);
    }

    void floors(Site site, MutableSummary out) const override {
        Scaling::floors(site, out);
        std::copy_n(site[scales], dim, out[least_scales]);
    }

    // No margin is needed: these are the steps of the key on smaller numbers, and rounding is monotone.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            Lanes sum{};
            for (int k = 0; k < dim; k++)
                sum += square(box.gap(summaries, k, query.coordinate(k))) * summaries.at(least_scales, k);
            return sum;
        });
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        model_by_tangents(cell, sites, out, [&](const SiteLanes& lanes) {
            Lanes packed[triangle(MAX_CELL_DIM)] = {};
            for (int k = 0; k < dim; k++) packed[triangle(k) + k] = square_root(lanes.at(scales, k));
            return EllipsoidLanes<false, 0>(cell, [&](int n) { return packed[n]; });
        });
    }

    size_t block_size(int count) const override { return size_t(column_stride(count)) * 2 * dim; }

    // The columns are the coordinates, and then the scales.
    void fill(Block& block, SiteTable sites) const override {
        block.stride = column_stride(block.count);
        fill_columns(block, sites, {}, dim, 0);
        fill_columns(block, sites, scales, dim, dim);
    }

    void scan(const Block& block, Query query, Nearest& best) const override {
        scan_keys(block, best, [&](int j) {
            Lanes sum{};
            for (int k = 0; k < dim; k++)
                sum += square(query.coordinate(k) - column_at(block, k, j)) * column_at(block, dim + k, j);
            return sum;
        });
    }

private:
    const bool is_covariance;
    const SiteField diagonal = fields.after_weight();
    const SiteField scales = fields.add_to_site(dim);
    const SummaryField least_scales = fields.add_floors(dim);
};

}  // namespace

std::unique_ptr<Geometry> make_diagonals(const DistanceSettings& settings) {
    expect_settings(settings.parameters.size() == 2);
    return std::make_unique<Diagonals>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
