// The Mahalanobis distance with one matrix for all sites.
// Parameters: 1 if it is a covariance, then the matrix.
#include "distances/families/matrix_family.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

struct SharedEntry {
    const double* packed;
    double operator()(int n) const { return packed[n]; }
};

// With one matrix, whitened coordinates T x give Euclidean bounds. They round in proportion to the
// coordinates rather than to v, so they only filter, and each carries a bound on its error.
class OneMatrix final : public MatrixFamily {
public:
    explicit OneMatrix(const DistanceSettings& settings) : MatrixFamily(settings) {
        const std::vector<double>& given = settings.parameters;
        expect_settings(fields.width_before_cost() == dim + fields.is_weighted &&
                        given.size() == 1 + square<size_t>(dim));
        Factoring factoring =
            factor_matrix({dim, &given[1], given[0] != 0, nullptr, units_or_none()}, packed.data());
        if (factoring.fault) throw Refused(factoring.fault);
        fields.weight_floor = {least_squared_weight};
        least_eigenvalue = factoring.least_eigenvalue;
        least_in_units = factoring.least_in_units;
        trace = sum_of_squares(packed.data(), triangle(dim));
        if (const char* fault = check_scale(least_eigenvalue, trace)) throw Refused(fault);
    }

    const char* derive(MutableSite site) const override {
        site.at(site_error) = whiten(site.numbers, site[site_whitened]);
        double scale = square(fields.weight(site));
        site.at(squared_weight) = scale;
        return check_scale(least_eigenvalue * scale, trace * scale);
    }

    void prepare(const double* input, MutableQuery query) const override {
        std::copy_n(input, dim, query.numbers);
        query.at(query_error) = whiten(input, query[query_whitened]);
    }

    double key(Query query, Site site) const override {
        double v[MAX_DIM];
        for (int k = 0; k < dim; k++) v[k] = query.coordinate(k) - site.coordinate(k);
        return shape.squared_value(v, entry) * site.at(squared_weight);
    }

    double value(Site site, const double* v) const override {
        return fields.weight(site) * square_root(shape.squared_value(v, entry));
    }
    double stretch(Site site, int axis) const override {
        return fields.weight(site) * shape.stretch(entry, axis);
    }
    double squared_gain(Site site) const override { return least_in_units * site.at(squared_weight); }

    void support(Site site, const double* v, double* g) const override {
        assert(dim <= MAX_MATRIX_DIM);
        shape.support(v, entry, g);
        for (int k = 0; k < dim; k++) g[k] *= fields.weight(site);
    }

    double curvature(Site site, double near, double) const override {
        return fields.weight(site) * trace / (square_root(least_eigenvalue) * near);
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        model_by_tangents(cell, sites, out, [&](const SiteLanes& lanes) {
            Lanes weights = fields.weight(lanes);
            return EllipsoidLanes<false, 0>(cell, [&](int n) { return packed[n] * weights; });
        });
    }

    double extent(const Cell& cell, int axis) const override {
        if (cell.is_outside()) return cell.side(axis);
        return cell.side(axis) * square_root(squared_column(dim, entry, axis));
    }

    void position(Site site, double* out) const override { std::copy_n(site[site_whitened], dim, out); }

    void floors(Site site, MutableSummary out) const override {
        Scaling::floors(site, out);
        for (int k = 0; k < dim; k++) whitened_box.set_to_point(out, k, site.at(site_whitened, k));
        out.at(negated_error) = -site.at(site_error);
        out.at(least_squared_weight) = site.at(squared_weight);
    }

    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            auto side = [&](int k) { return whitened_box.gap(summaries, k, query.at(query_whitened, k)); };
            Lanes error = query.at(query_error) - summaries.at(negated_error);
            return squared_length_from_below(side, error) * summaries.at(least_squared_weight);
        });
    }

    size_t block_size(int count) const override { return blocks.size(count); }
    void fill(Block& block, SiteTable sites) const override { blocks.fill(block, sites); }

    void scan(const Block& block, Query query, Nearest& best) const override {
        auto lower_from = [&](int j) {
            auto side = [&](int k) {
                return query.at(query_whitened, k) - blocks.at(block, j, site_whitened, k);
            };
            Lanes error = query.at(query_error) + blocks.at(block, j, site_error);
            return squared_length_from_below(side, error) * blocks.at(block, j, squared_weight);
        };
        blocks.scan(block, best, lower_from, AS_KEY, [&](Site site) { return key(query, site); });
    }

private:
    const SiteField site_whitened = fields.add_to_site(dim);
    const SiteField site_error = fields.add_to_site(1);
    const SiteField squared_weight = fields.add_to_site(1);
    const QueryField query_whitened = fields.add_to_query(dim);
    const QueryField query_error = fields.add_to_query(1);
    const BoxField whitened_box = fields.add_box(dim);
    const SummaryField negated_error = fields.add_floors(1);
    const SummaryField least_squared_weight = fields.add_floors(1);
    const FilteredBlocks blocks{site_whitened, dim + 2, fields.site_width};

    // Relative to the sum of |T| |x| over the query and the site, which is at least their distance.
    // Whitening takes dim steps and the key's own transform dim + 1. The two lengths take dim / 2
    // each, and the bound's difference, root and subtraction 3. The weight is monotone.
    const double whitening_error = rounding(3 * dim + 4);

    const Ellipsoid<false, 0> shape{dim};
    std::vector<double> packed = std::vector<double>(triangle(dim));
    const SharedEntry entry{packed.data()};
    double least_eigenvalue = 0;
    double least_in_units = 0;
    double trace = 0;

    // Writes T x, and returns its share of the error.
    double whiten(const double* x, double* out) const {
        transform(dim, x, entry, [&](int i, double z) { out[i] = z; });
        double size = 0;
        for (int i = 0; i < dim; i++)
            for (int k = 0; k <= i; k++) size += magnitude(entry(triangle(i) + k) * x[k]);
        return whitening_error * size;
    }

    template <class Side>
    Lanes squared_length_from_below(Side side, Lanes error) const {
        Lanes sum{};
        for (int k = 0; k < dim; k++) sum += square(side(k));
        return square(greatest(square_root(sum) - error, Lanes{}));
    }
};

}  // namespace

std::unique_ptr<Geometry> make_one_matrix(const DistanceSettings& settings) {
    return std::make_unique<OneMatrix>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
