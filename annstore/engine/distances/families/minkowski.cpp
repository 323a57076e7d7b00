// The l_p norms, for any p from 1 to infinity. Parameters: p.
#include <cmath>

#include "distances/families/lp_norm.hpp"
#include "distances/families/scaling.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// A support raises a root of the sum to the power p - 1, which takes up to 8 times the norm's steps
// when it is multiplied out. Otherwise the slopes, their sum and its power each rest on power_of.
ScalingSteps minkowski_steps(int dim, double p) {
    bool is_multiplied_out = whole_exponent(p) || p == INF;
    double support = 8.0 * norm_steps(dim);
    return {is_multiplied_out ? support : support + 3 * POWER_STEPS, support};
}

class Minkowski final : public Scaling, LpNorm {
public:
    Minkowski(const DistanceSettings& settings, double p)
        : Scaling(settings, minkowski_steps(settings.dim, p)), LpNorm(settings.dim, p) {
        expect_settings(fields.width_before_cost() == dim + fields.is_weighted);
        fields.weight_floor = {least_squared_gain};
    }

    double key(Query query, Site site) const override {
        double v[MAX_DIM];
        for (int k = 0; k < dim; k++) v[k] = query.coordinate(k) - site.coordinate(k);
        return square(value(site, v));
    }

    double value(Site site, const double* v) const override { return fields.weight(site) * norm(v); }
    double stretch(Site site, int) const override { return fields.weight(site); }
    double squared_gain(Site site) const override { return square(fields.weight(site)); }

    void support(Site site, const double* v, double* g) const override {
        reference_support(v, g);
        for (int k = 0; k < dim; k++) g[k] *= fields.weight(site);
    }

    // The reference is the norm itself.
    void reference_support(const double* v, double* g) const override {
        int longest = longest_axis(v);
        std::fill_n(g, dim, 0.0);
        if (v[longest] == 0) return;
        double sum = 0;
        for (int k = 0; k < dim; k++) {
            double ratio = std::abs(v[k] / v[longest]);
            double slope = p == INF ? double(k == longest) : power_less(ratio, 1);
            g[k] = std::copysign(slope, v[k]);
            sum += slope * ratio;
        }
        double inverse_dual_norm = std::pow(sum, 1 / p) / sum;
        for (int k = 0; k < dim; k++) g[k] *= inverse_dual_norm;
    }

    // Below p = 2 the curvature is unbounded on the axes.
    double curvature(Site site, double near, double) const override {
        return p < 2 ? INF : fields.weight(site) * (p - 1) / (least_ratio * near);
    }

    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            auto side = [&](int k) { return box.gap(summaries, k, query.coordinate(k)); };
            return squared_norm_from_below(dim, side) * summaries.at(least_squared_gain);
        });
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        model_by_tangents(cell, sites, out,
                          [&](const SiteLanes& lanes) { return Body{*this, fields.weight(lanes)}; });
    }

    double least_exact_depth() const override { return has_rims() ? LEAST_RIM_DEPTH : 0; }
    bool has_rims() const override { return !fields.is_weighted; }
    std::optional<CutMetric> cut_metric() const override {
        if (dim != 2 || !has_rims() || (p > 8 && p < INF)) return std::nullopt;
        return CutMetric{p};
    }

    size_t block_size(int count) const override { return blocks.size(count); }
    void fill(Block& block, SiteTable sites) const override { blocks.fill(block, sites); }

    void scan(const Block& block, Query query, Nearest& best) const override {
        if (dim == 2) return scan_over(std::integral_constant<int, 2>{}, block, query, best);
        scan_over(dim, block, query, best);
    }

    // `Axes` is an int, or a constant.
    template <class Axes>
    void scan_over(Axes axes, const Block& block, Query query, Nearest& best) const {
        auto lower_from = [&](int j) {
            auto side = [&](int k) { return magnitude(query.coordinate(k) - column_at(block, k, j)); };
            Lanes unweighted = squared_norm_from_below(axes, side);
            return fields.is_weighted ? unweighted * square(blocks.at(block, j, fields.weight_field()))
                                      : unweighted;
        };
        blocks.scan(block, best, lower_from, AS_KEY, [&](Site site) { return key(query, site); });
    }

private:
    const FilteredBlocks blocks{{}, fields.width_before_cost(), fields.site_width};

    // Lanes of sites, for model_by_tangents.
    struct Body {
        const Minkowski& norm;
        Lanes weights;

        Lanes stretch(int) const { return weights; }

        Lanes value(const Lanes* v) const {
            Lanes slopes[MAX_CELL_DIM];
            Lanes longest = longest_side(v);
            return weights * longest * root_from_above(sum_of_powers(v, longest, slopes));
        }

        // The slopes are divided by their dual norm, sum^(1 - 1/p), or by more.
        void support(const Lanes* v, Lanes* g) const {
            Lanes sum = sum_of_powers(v, longest_side(v), g);
            Lanes dual =
                norm.whole_p ? norm.power_less(root_from_above(sum), 1) : power_of(sum, 1 - 1 / norm.p);
            if (norm.p == INF) dual = sum;
            for (int k = 0; k < norm.dim; k++) g[k] *= (v[k] < 0 ? -weights : weights) / dual;
        }

        // Never 0, so that it can be divided by.
        Lanes longest_side(const Lanes* v) const {
            Lanes longest = splat(UNDERFLOW_ERROR);
            for (int k = 0; k < norm.dim; k++) longest = greatest(longest, magnitude(v[k]));
            return longest;
        }

        // With the sides divided by the longest: the sum of their powers p, and their powers p - 1.
        Lanes sum_of_powers(const Lanes* v, Lanes longest, Lanes* slopes) const {
            Lanes sum{};
            for (int k = 0; k < norm.dim; k++) {
                Lanes ratio = magnitude(v[k]) / longest;
                if (norm.p == INF) slopes[k] = ratio == 1 ? ratio : Lanes{};
                else slopes[k] = norm.power_less(ratio, 1);
                sum += slopes[k] * ratio;
            }
            return greatest(sum, splat(1.0));
        }

        // The p-th root. Newton's steps on a convex function never fall below it.
        Lanes root_from_above(Lanes x) const {
            if (norm.p == INF) return splat(1.0);
            if (norm.p == 1) return x;
            double share = 1 / norm.p;
            if (!norm.whole_p) return power_of(x, share);
            Lanes y = 1 + (x - 1) * share;
            for (int step = 0; step < norm.dim; step++) y += (x / norm.power_less(y, 1) - y) * share;
            return y;
        }
    };
};

}  // namespace

std::unique_ptr<Geometry> make_minkowski(const DistanceSettings& settings) {
    expect_settings(settings.parameters.size() == 1 && settings.parameters[0] >= 1);
    return std::make_unique<Minkowski>(settings, settings.parameters[0]);
}

}  // namespace annstore::ANNSTORE_LEVEL
