// A Bregman divergence whose generator F the caller defines. The caller supplies F and its gradient
// with each site and query, as rows of (x, grad F(x), F(x)), so nothing here calls back.
// Parameters: 1 for the reverse direction, which is the forward one on the conjugate of F, with
// x and the gradient exchanged; then the relative and absolute amounts by which the caller's checks
// let a divergence be negative. lifting.hpp defines Phi, y and eta.
#include "distances/families/lifting.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// A site, a query's input and a summary's anchor all have this form.
struct Sample {
    const double* x;
    const double* gradient;
    double value;
};

class Bregman final : public Geometry, Lifting {
public:
    explicit Bregman(const DistanceSettings& settings)
        : Geometry(settings, Units::DISTANCE),
          is_reverse(settings.parameters[0] != 0),
          relative_dip(settings.parameters[1]),
          absolute_dip(settings.parameters[2]) {
        expect_settings(fields.width_before_cost() == 2 * dim + 1 && !fields.is_weighted);
        fields.input_width = fields.width_before_cost();
        fields.site_place = site_y;
        fields.query_place = {site_y.first};
        fields.has_anchor = true;
    }

    void prepare(const double* input, MutableQuery query) const override {
        std::fill_n(query.numbers, fields.query_width, 0.0);
        std::copy_n(input, fields.input_width, query.numbers);
        std::copy_n(query[fields.query_place], dim, query[padded_y]);
        Potential own = potential(sample_at(input));
        query.at(potential_value) = own.value;
        query.at(potential_size) = own.size;
    }

    double key(Query query, Site site) const override {
        Sample from = sample_at(is_reverse ? site.numbers : query.numbers);
        Sample base = sample_at(is_reverse ? query.numbers : site.numbers);
        double rise = 0;
        for (int k = 0; k < dim; k++) rise += base.gradient[k] * (from.x[k] - base.x[k]);
        return greatest(from.value - base.value - rise, 0.0);
    }

    size_t block_size(int count) const override { return blocks.size(count); }
    void fill(Block& block, SiteTable sites) const override { blocks.fill(block, sites, *this); }

    void scan(const Block& block, Query query, Nearest& best) const override {
        Potential own{query.at(potential_value), query.at(potential_size)};
        blocks.scan(block, query[padded_y], own, best, [&](Site site) { return key(query, site); });
    }

    // The bound below is as tight as the box around eta, so that is what splits should narrow.
    void position(Site site, double* out) const override { std::copy_n(site[site_eta], dim, out); }

    void floors(Site site, MutableSummary out) const override {
        for (int k = 0; k < dim; k++) eta_box.set_to_point(out, k, site.at(site_eta, k));
    }

    // With c the node's anchor, D(c, p) >= 0 gives D(q, p) >= Phi(q) - Phi(c) - <y(q) - y(c), eta(p)>.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            auto anchor = [&](SiteField field, int k) {
                return summaries.at(fields.anchor(), field.first + k);
            };
            Lanes value = anchor(site_value, 0);
            Lanes sum = query.at(potential_value) + (is_reverse ? value : -value);
            Lanes size = query.at(potential_size) + magnitude(value);
            for (int k = 0; k < dim; k++) {
                Lanes y = anchor(site_y, k);
                Lanes z = query.at(padded_y, k) - y;
                Lanes low = eta_box.low(summaries, k);
                Lanes high = eta_box.high(summaries, k);
                sum -= greatest(z * low, z * high);
                if (is_reverse) sum -= y * anchor(site_eta, k);
                size += (magnitude(z) + magnitude(y)) * greatest(-low, high);
            }
            // D(c, p) can dip below 0 only if p is near c, and then its terms are those of c, twice.
            const Lanes dip = 2 * relative_dip * size + absolute_dip;
            return greatest(sum - margin_for(size) - dip, Lanes{});
        });
    }

    // F is unknown at the corners, so each site is modelled less the divergence to a central one,
    // which leaves a plane.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        out.reset_separable(dim, sites.count, Units::DISTANCE);
        out.is_relative = true;
        out.mean_gap = 0;
        double* means = out.upper_mean();
        double* sizes = out.upper_bend();  // until the bends are set
        for (int j = 0; j < sites.count; j++) sizes[j] = fit_plane(cell, sites[j], out, j);
        const auto central = std::min_element(means, means + sites.count) - means;
        // Raised, so that what is left out is never negative.
        const double base = means[central] + margin_for(sizes[central]);
        for (int j = 0; j < sites.count; j++) {
            const double margin = margin_for(sizes[j] + sizes[central]);
            out.lower_mean()[j] = means[j] - base - margin;
            means[j] = means[j] - base + margin;
        }
        for (int k = 0; k < dim; k++) {
            double* slopes = out.slope(k);
            const double central_slope = slopes[central];
            for (int j = 0; j < sites.count; j++) slopes[j] -= central_slope;
        }
        out.set_bends(0, 0);
    }

    int cost_of_a_term() const override { return 3; }

    // A key rounds in proportion to F at the query, which the models never see.
    double least_exact_depth() const override { return INF; }

private:
    const bool is_reverse;
    const double relative_dip;
    const double absolute_dip;
    const SiteField site_y{is_reverse ? dim : 0};
    const SiteField site_eta{is_reverse ? 0 : dim};
    const SiteField site_value{2 * dim};
    const QueryField rest_of_input = fields.add_to_query(dim + 1);
    const QueryField padded_y = fields.add_to_query(LiftedBlocks::padded(dim));
    const QueryField potential_value = fields.add_to_query(1);
    const QueryField potential_size = fields.add_to_query(1);
    const BoxField eta_box = fields.add_box(dim);
    const LiftedBlocks blocks{dim, fields.site_width, false};
    const double error = lifting_error(dim);

    // The caller's numbers have no least size, so their products may underflow.
    template <class T>
    T margin_for(T size) const {
        return error * size + UNDERFLOW_ERROR;
    }

    Sample sample_at(const double* row) const { return {row, row + dim, row[site_value.first]}; }

    // F, or in reverse its conjugate <x, grad F(x)> - F(x).
    Potential potential(Sample sample) const {
        if (!is_reverse) return {sample.value, magnitude(sample.value)};
        Potential conjugate{-sample.value, magnitude(sample.value)};
        for (int k = 0; k < dim; k++) {
            conjugate.value += sample.x[k] * sample.gradient[k];
            conjugate.size += magnitude(sample.x[k] * sample.gradient[k]);
        }
        return conjugate;
    }

    // Writes the mean and the slopes of the divergence less Phi(q). Returns the size of its terms at both
    // ends, doubled: that doubles the margins, for the steps of a separable model.
    double fit_plane(const Cell& cell, Site site, Models& out, int j) const {
        const Potential own = potential(sample_at(site.numbers));
        double size = own.size;
        double sum = 0;
        for (int k = 0; k < dim; k++) {
            const double at_low = (site.at(site_y, k) - cell.low[k]) * site.at(site_eta, k);
            const double at_high = (site.at(site_y, k) - cell.high[k]) * site.at(site_eta, k);
            out.slope(k)[j] = 0.5 * (at_high - at_low);
            sum += at_high + at_low;
            size += magnitude(at_high) + magnitude(at_low);
        }
        out.upper_mean()[j] = 0.5 * sum - own.value;
        return 2 * size;
    }

    void lift(Site site, LiftedSite& out) const override {
        std::copy_n(site[site_y], dim, out.y);
        std::copy_n(site[site_eta], dim, out.eta);
        out.potential = potential(sample_at(site.numbers));
    }
};

}  // namespace

std::unique_ptr<Geometry> make_bregman(const DistanceSettings& settings) {
    expect_settings(settings.parameters.size() == 3);
    return std::make_unique<Bregman>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
