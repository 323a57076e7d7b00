// The beta-divergence, in both directions. It is the sum over the axes of
//     a^beta / (beta (beta - 1)) + b^beta / beta - a b^(beta - 1) / (beta - 1),
// where a is the query and b the site, or in reverse the other way round. lifting.hpp defines Phi, y and eta.
// Parameters: beta; 1 for the reverse direction; and the least magnitude besides 0. The caller keeps the
// logarithm of a coordinate within 230, and within 290 over the span of 0, 1 and beta, so no power overflows.
#include <cmath>

#include "distances/families/lifting.hpp"
#include "numeric/powers.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// Relative to the sizes of a term's three parts. A power takes 2 steps and its factors 4, their sums 2, and
// the margin itself 2. A model adds its own.
constexpr double PARTS_ERROR = rounding(10 + separable_steps(MAX_CELL_DIM));

// A key takes the difference of two logarithms only where that is at least 1/8, so it errs by 2 * 460 * 8
// steps, which its square doubles. An exponential adds under 4,000 of its own, the sums over the axes 512,
// and a bound the steps of a drop.
constexpr double BETA_KEY_ERROR = rounding(4 * 460 * 8 + 4000 + 512 + DROP_STEPS);

// For beta below 1 the gradient at 0 is minus infinity. This stands in for it, and is below every other. It
// only ever turns an infinite term into a finite one.
constexpr double STEEPEST = -1e150;

// log(a / b). Near 1, that is a series in (a - b) / (a + b), which leaves out less than one step.
inline Lanes log_of_ratio(Lanes a, Lanes log_a, Lanes b, Lanes log_b) {
    const Lanes s = (a - b) / (a + b);
    Lanes series = splat(1 / 13.0);
    for (int n = 11; n > 0; n -= 2) series = 1.0 / n + square(s) * series;
    return magnitude(s) < 1 / 16.0 ? 2 * s * series : log_a - log_b;
}

// e^z - 1 - z
inline Lanes excess_over_line(Lanes z) {
    Lanes series = splat(1.0);
    for (int n = 13; n > 2; n--) series = 1 + series * (z * (1.0 / n));
    return magnitude(z) < 0.25 ? 0.5 * square(z) * series : powers::exponential(z) - 1 - z;
}

// One coordinate. As a query it has the first two, and as a site the last two. Each is monotone in it.
template <class T>
struct BetaParts {
    T phi;
    T y;
    T eta;
    T conjugate;
};

// A sum of terms in their quick form, which cancels, and the sum of the sizes of their parts.
template <class T>
struct QuickSum {
    T value{};
    T size{};

    T add(const BetaParts<double>& query, T eta, T conjugate) {
        const T product = query.y * eta;
        const T term = query.phi + conjugate - product;
        value += term;
        size += magnitude(query.phi) + magnitude(conjugate) + magnitude(product);
        return term;
    }
    T margin() const { return BETA_KEY_ERROR * magnitude(value) + PARTS_ERROR * size; }
};

class Beta final : public Geometry, Lifting {
public:
    explicit Beta(const DistanceSettings& settings)
        : Geometry(settings, Units::DISTANCE),
          beta(settings.parameters[0]),
          is_reverse(settings.parameters[1] != 0),
          tiny(settings.parameters[2]) {
        expect_settings(fields.width_before_cost() == dim && !fields.is_weighted);
        expect_settings(gap_below > 0 && gap_above > 0 && tiny > 0);
    }

    const char* derive(MutableSite site) const override {
        for (int k = 0; k < dim; k++) {
            site.at(site_logs, k) = log_at(site.coordinate(k));
            site.at(site_powers, k) = power_at(site.coordinate(k));
        }
        return fault_if_negative(site.numbers);
    }

    void prepare(const double* input, MutableQuery query) const override {
        std::fill_n(query.numbers, fields.query_width, 0.0);
        for (int k = 0; k < dim; k++) {
            query.coordinate(k) = input[k];
            query.at(query_logs, k) = log_at(input[k]);
            query.at(query_powers, k) = power_at(input[k]);
            const BetaParts<double> parts = parts_of(input[k], query.at(query_powers, k));
            std::memcpy(&query.at(query_parts, PARTS * k), &parts, sizeof parts);
            query.at(lifted_y, k) = levelled(parts.y);
            query.at(potential_value) += parts.phi;
        }
    }

    // The terms are added in order, so that the sum is the same at any vector width.
    double key(Query query, Site site) const override {
        alignas(64) double terms[MAX_DIM];
        for (int k = 0; k < dim; k += LANES) {
            const Argument q{load(query.numbers + k), load(query[query_logs] + k),
                             load(query[query_powers] + k)};
            const Argument p{load_some(site.numbers + k, dim - k, 1),
                             load_some(site[site_logs] + k, dim - k, 0),
                             load_some(site[site_powers] + k, dim - k, 1)};
            store(terms + k, accurate_term(is_reverse ? p : q, is_reverse ? q : p));
        }
        double sum = 0;
        for (int k = 0; k < dim; k++) sum += terms[k];
        return sum;
    }

    size_t block_size(int count) const override { return blocks.size(count); }
    void fill(Block& block, SiteTable sites) const override { blocks.fill(block, sites, *this); }

    void scan(const Block& block, Query query, Nearest& best) const override {
        blocks.scan(block, query[lifted_y], potential_of(query.at(potential_value)), best,
                    [&](Site site) { return key(query, site); });
    }

    void scan_together(const Block& block, const Seeker* seekers, int count) const override {
        blocks.scan_together(block, seekers, count, *this, [&](Query query) {
            return LiftedQuery{query[lifted_y], potential_of(query.at(potential_value))};
        });
    }

    void position(Site site, double* out) const override {
        for (int k = 0; k < dim; k++) out[k] = std::pow(site.coordinate(k), warp);
    }

    void floors(Site site, MutableSummary out) const override {
        for (int k = 0; k < dim; k++) {
            const BetaParts<double> parts = parts_at(site, k);
            eta_box.set_to_point(out, k, parts.eta);
            conjugate_box.set_to_point(out, k, parts.conjugate);
        }
    }

    // Each term is least at the point of the node's interval nearest to the query.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            QuickSum<Lanes> sum;
            for (int k = 0; k < dim; k++) {
                BetaParts<double> own{};
                std::memcpy(&own, &query.at(query_parts, PARTS * k), sizeof own);
                add_nearest(own, summaries, k, sum);
            }
            Lanes bound = greatest(sum.value - sum.margin(), Lanes{});
            for (int k = 0; has_infinities && k < dim; k++) {
                if (is_reverse != (query.coordinate(k) == 0)) continue;
                const auto is_infinite =
                    is_reverse ? eta_box.low(summaries, k) > 0 : eta_box.high(summaries, k) <= STEEPEST;
                bound = is_infinite ? splat(INF) : bound;
            }
            return bound;
        });
    }

    // As under KL: every site is Phi plus a plane in y, and a box in the query is a box in y.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        out.reset_separable(dim, sites.count, Units::DISTANCE);
        std::fill_n(out.upper_bend(), 2 * out.stride, 1.0);
        BetaParts<double> lows[MAX_CELL_DIM];
        BetaParts<double> highs[MAX_CELL_DIM];
        auto half_rise = [&](int k, const auto& site, auto& sum) {
            const auto at_low = sum.add(lows[k], site.eta, site.conjugate);
            return 0.5 * (sum.add(highs[k], site.eta, site.conjugate) - at_low);
        };
        QuickSum<double> gap;
        for (int k = 0; k < dim; k++) {
            lows[k] = parts_of(cell.low[k]);
            highs[k] = parts_of(cell.high[k]);
            out.tilt[k] = half_rise(k, parts_of(middle(cell.low[k], cell.high[k])), gap);
        }
        out.mean_gap = 0.5 * gap.value + gap.margin();

        for (int j = 0; j < sites.count; j += LANES) {
            const SiteLanes lanes(sites, j);
            QuickSum<Lanes> sum;
            Lanes infinite{};
            for (int k = 0; k < dim; k++) {
                store(out.slope(k) + j, half_rise(k, parts_at(lanes, k), sum) - out.tilt[k]);
                infinite = may_be_infinite(cell, k, lanes.coordinate(k)) ? splat(INF) : infinite;
            }
            const Lanes margin = sum.margin() + gap.margin();
            store(out.upper_mean() + j, 0.5 * sum.value + margin + infinite);
            store(out.lower_mean() + j, 0.5 * sum.value - margin);
        }
    }

    // A term grows as q and p move apart. So the site's is greatest at an end of the cell, and the node's is
    // 0 unless its interval lies beyond an end.
    bool covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const override {
        double highest = 0;
        QuickSum<double> lowest;
        for (int k = 0; k < dim; k++) {
            if (may_be_infinite(cell, k, site.coordinate(k))) return false;
            const BetaParts<double> low = parts_of(cell.low[k]);
            const BetaParts<double> high = parts_of(cell.high[k]);
            auto from_above = [&, own = parts_at(site, k)](const BetaParts<double>& end) {
                QuickSum<double> term;
                term.add(end, own.eta, own.conjugate);
                return term.value + term.margin();
            };
            highest += greatest(from_above(low), from_above(high));
            if (eta_box.high(summary, k) < low.eta) add_nearest(low, summary, k, lowest);
            else if (eta_box.low(summary, k) > high.eta) add_nearest(high, summary, k, lowest);
        }
        return highest + handicap < factor * (lowest.value - lowest.margin());
    }

    int cost_of_a_term() const override { return 2; }

    double extent(const Cell& cell, int axis) const override {
        return magnitude(std::pow(cell.high[axis], warp) - std::pow(cell.low[axis], warp));
    }

    double middle(double low, double high) const override {
        return clamped(std::pow(0.5 * (std::pow(low, warp) + std::pow(high, warp)), 1 / warp), low, high);
    }

private:
    static constexpr int PARTS = sizeof(BetaParts<double>) / sizeof(double);

    struct Argument {
        Lanes x;
        Lanes log;
        Lanes power;
    };

    const double beta;
    const bool is_reverse;
    const double tiny;
    const bool has_infinities = 0 < beta && beta < 1;
    // Of 0, 1 and beta in order: from the middle one to the others.
    const double gap_below = least(magnitude(beta), beta < 0 ? INF : 1.0);
    const double gap_above = beta < 0 ? 1 : magnitude(beta - 1);
    // In this power of the coordinates the divergence is roughly Euclidean.
    const double warp = std::copysign(greatest(magnitude(beta) / 2, 0.02), beta);

    const int padded = LiftedBlocks::padded(dim);
    const SiteField site_logs = fields.add_to_site(dim);
    const SiteField site_powers = fields.add_to_site(dim);
    const QueryField padding = fields.add_to_query(padded - dim);
    const QueryField query_logs = fields.add_to_query(padded);
    const QueryField query_powers = fields.add_to_query(padded);
    const QueryField lifted_y = fields.add_to_query(padded);
    const QueryField query_parts = fields.add_to_query(PARTS * dim);
    const QueryField potential_value = fields.add_to_query(1);
    const BoxField eta_box = fields.add_box(dim);
    const BoxField conjugate_box = fields.add_box(dim);
    const LiftedBlocks blocks{dim, fields.site_width, false};

    static double log_at(double x) { return x > 0 ? std::log(x) : 0; }
    double power_at(double x) const { return x > 0 ? std::pow(x, beta) : 0; }

    template <class T>
    BetaParts<T> parts_of(T x, T power) const {
        const T generator = power / (beta * (beta - 1));
        const T gradient = x > 0 ? power / x / (beta - 1) : T{} + (beta > 1 ? 0 : STEEPEST);
        if (is_reverse) return {power / beta, gradient, x, generator};
        return {generator, x, gradient, power / beta};
    }
    // No query lies between 0 and `tiny`, though a cell's end may.
    BetaParts<double> parts_of(double x) const {
        return x < tiny ? parts_of(0.0, 0.0) : parts_of(x, power_at(x));
    }
    template <class View>
    auto parts_at(const View& site, int k) const -> BetaParts<std::decay_t<decltype(site.coordinate(k))>> {
        return parts_of(site.coordinate(k), site.at(site_powers, k));
    }

    template <class View, class T>
    void add_nearest(const BetaParts<double>& query, const View& summary, int k, QuickSum<T>& sum) const {
        auto nearest = [&](const BoxField& box, double x) {
            return clamped<T>(T{} + x, box.low(summary, k), box.high(summary, k));
        };
        sum.add(query, nearest(eta_box, query.eta), nearest(conjugate_box, query.conjugate));
    }

    // Whether a zero in the second argument can meet something else in the first.
    template <class T>
    auto may_be_infinite(const Cell& cell, int k, T p) const -> decltype(p > 0) {
        if (is_reverse) return p > (has_infinities && cell.low[k] < tiny ? 0 : INF);
        return p <= (has_infinities ? 0 : -INF);
    }

    // The term is the second divided difference of b^beta (a / b)^t at t = 0, 1 and beta. Taken about the
    // middle one of those, it is a sum of two positive parts, so nothing cancels, however near they are.
    Lanes accurate_term(const Argument& a, const Argument& b) const {
        const Lanes log = log_of_ratio(a.x, a.log, b.x, b.log);
        const Lanes at_middle = beta > 1 ? a.x * (b.power / b.x) : beta > 0 ? a.power : b.power;
        const Lanes bends = excess_over_line(gap_above * log) * (1 / gap_above) +
                            excess_over_line(-gap_below * log) * (1 / gap_below);
        const Lanes if_b_is_zero = beta > 1 ? a.power * (1 / (beta * (beta - 1))) : splat(INF);
        const Lanes term = b.x > 0 ? at_middle * bends * (1 / (gap_below + gap_above)) : if_b_is_zero;
        return a.x > 0 ? term : b.power * (1 / beta);
    }

    // Any finite gradient at 0 gives a plane below the divergence, and this one does not overflow a float.
    static double levelled(double gradient) { return gradient > STEEPEST ? gradient : 0; }

    // Its terms all have one sign. The size is doubled, since they take more steps than logarithms do.
    static Potential potential_of(double value) { return {value, 2 * magnitude(value)}; }

    bool has_positive_terms() const override { return beta < 1; }

    void lift(Site site, LiftedSite& out) const override {
        double value = 0;
        for (int k = 0; k < dim; k++) {
            const BetaParts<double> parts = parts_at(site, k);
            out.y[k] = levelled(parts.y);
            out.eta[k] = levelled(parts.eta);
            value += parts.phi;
        }
        out.potential = potential_of(value);
    }
};

}  // namespace

std::unique_ptr<Geometry> make_beta(const DistanceSettings& settings) {
    expect_settings(settings.parameters.size() == 3);
    return std::make_unique<Beta>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
