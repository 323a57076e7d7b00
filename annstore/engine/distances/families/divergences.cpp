// Kullback-Leibler (KL) and Itakura-Saito, in both directions. Each is a sum of one term an axis.
#include <cmath>

#include "distances/families/lifting.hpp"
#include "numeric/logarithms.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// log 1e-300, which stands in for log 0. It only ever turns an infinite term into a finite one.
// Under KL a coordinate may be smaller still. That, and underflow, put a term out by under 1e-298. A query
// is 0, or has a coordinate of 1e-250 or more, whose size alone gives a larger margin.
constexpr double LOG_ZERO = -690.7755278982137;

inline double bounded_log(double x) { return x > 0 ? std::log(x) : LOG_ZERO; }

inline Lanes bounded_logs(Lanes x) {
    Lanes logs = x > 0 ? logarithms(x) : LOG_ZERO;
    for (uint64_t subnormal = below(Lanes{}, x) & below(x, splat(UNDERFLOW_ERROR)); subnormal;
         subnormal &= subnormal - 1)
        logs = x == x[first_bit(subnormal)] ? std::log(x[first_bit(subnormal)]) : logs;
    return logs;
}

// A term's parts cancel where q is near p. Let m be q under KL, and otherwise 1, and let the term's
// *size* be m (|log q| + 2). Each logarithm takes 2 steps and the rest 3, on parts that are at most
// a few sizes plus a multiple of the term itself. In all, a term errs by 8 steps of its size and 3,000
// of itself; 2 more of its size cover a site that is recovered from its reciprocal.
constexpr double CANCELLATION_ERROR = rounding(10);

// A key uses a series where q and p are within an eighth. Elsewhere a term is at least m / 150, and
// |log q| is at most 745, so those 8 steps of its size are at most 8 * 150 * 747 of itself. A bound
// adds its own 3,000, the sums over the axes 512, and then DROP_STEPS and a separable model's.
constexpr double SERIES_RANGE = 0.125;
constexpr double KEY_ERROR =
    rounding(8 * 150 * 747 + 2 * 3000 + 512 + DROP_STEPS + separable_steps(MAX_CELL_DIM));

template <class T>
T from_above(T sum, double size) {
    return sum * (1 + KEY_ERROR) + CANCELLATION_ERROR * size;
}
template <class T>
T from_below(T sum, double size) {
    return sum * (1 - KEY_ERROR) - CANCELLATION_ERROR * size;
}

// x - log(1 + x), as a series in s = x / (2 + x). Within its range, what is left out is below one step.
inline Lanes excess_over_log(Lanes x) {
    Lanes s = x / (2 + x);
    Lanes s2 = square(s);
    Lanes tail =
        1 / 3.0 + s2 * (1 / 5.0 + s2 * (1 / 7.0 + s2 * (1 / 9.0 + s2 * (1 / 11.0 + s2 * (1 / 13.0)))));
    return x * s - 2 * s * s2 * tail;
}

// One coordinate of a query.
struct Coordinate {
    double x;
    double log;
    double inverse;

    static Coordinate at(double x) { return {x, bounded_log(x), 1 / x}; }
};

template <bool KL, bool REVERSE>
class Separable final : public Geometry, Lifting {
public:
    explicit Separable(const DistanceSettings& settings) : Geometry(settings, Units::DISTANCE) {
        expect_settings(fields.width_before_cost() == dim && !fields.is_weighted);
    }

    const char* derive(MutableSite site) const override {
        for (int k = 0; k < dim; k++) site.at(site_logs, k) = bounded_log(site.coordinate(k));
        return fault_if_negative(site.numbers);
    }

    void prepare(const double* input, MutableQuery query) const override {
        LaneSum sizes;
        LaneSum values;
        for (int k = 0; k < padded; k += LANES) {
            const Lanes q = load_some(input + least(k, dim), dim - k, 0);
            const Lanes logs = bounded_logs(q);
            const auto is_given = lane_numbers<Lanes>() < double(dim - k);
            store(query.numbers + k, q);
            store(query[query_logs] + k, is_given ? logs : 0);
            store(query[negated_inverses] + k, KL ? Lanes{} : is_given ? -1 / q : 0);
            sizes.add(k, is_given ? size_of(q, logs) : 0);
            values.add(k, is_given ? potential_term(q, logs) : 0);
        }
        query.at(terms_size) = sizes.total();
        query.at(potential_value) = values.total();
    }

    // The terms are added in order, so that the sum is the same at any vector width.
    double key(Query query, Site site) const override {
        alignas(64) double terms[MAX_DIM];
        for (int k = 0; k < dim; k += LANES) {
            Lanes q = load(query.numbers + k);
            Lanes log_q = load(query[query_logs] + k);
            Lanes p = load_some(site.numbers + k, dim - k, 1);
            Lanes log_p = load_some(site[site_logs] + k, dim - k, 0);
            store(terms + k, REVERSE ? accurate_term(p, log_p, q, log_q) : accurate_term(q, log_q, p, log_p));
        }
        double sum = 0;
        for (int k = 0; k < dim; k++) sum += terms[k];
        return sum;
    }

    size_t block_size(int count) const override { return blocks.size(count); }
    void fill(Block& block, SiteTable sites) const override { blocks.fill(block, sites, *this); }

    void scan(const Block& block, Query query, Nearest& best) const override {
        const LiftedQuery own = lifted(query);
        blocks.scan(block, own.y, own.potential, best, [&](Site site) { return key(query, site); });
    }

    void scan_together(const Block& block, const Seeker* seekers, int count) const override {
        blocks.scan_together(block, seekers, count, *this, [&](Query query) { return lifted(query); });
    }

    void position(Site site, double* out) const override {
        for (int k = 0; k < dim; k++) out[k] = KL ? square_root(site.coordinate(k)) : site.at(site_logs, k);
    }

    void floors(Site site, MutableSummary out) const override {
        for (int k = 0; k < dim; k++) {
            factor_box.set_to_point(out, k, factor_of(site.coordinate(k)));
            log_box.set_to_point(out, k, site.at(site_logs, k));
        }
    }

    // Each term is least at the point of the node's interval nearest to the query.
    // Under KL it is infinite where the second argument is 0 for every site, and the first for none.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            auto nearest = [&](const BoxField& box, int k, double x) {
                return clamped(splat(x), box.low(summaries, k), box.high(summaries, k));
            };
            Lanes sum{};
            for (int k = 0; k < dim; k++) {
                Coordinate q = coordinate_of(query, k);
                sum += term(q, nearest(factor_box, k, IS_INVERTED ? q.inverse : q.x),
                            nearest(log_box, k, q.log));
            }
            Lanes bound = greatest(from_below(sum, query.at(terms_size)), Lanes{});
            for (int k = 0; KL && k < dim; k++) {
                if (REVERSE != (query.coordinate(k) == 0)) continue;
                auto is_infinite =
                    REVERSE ? factor_box.low(summaries, k) > 0 : factor_box.high(summaries, k) <= 0;
                bound = is_infinite ? splat(INF) : bound;
            }
            return bound;
        });
    }

    // Every site is Phi plus a plane in y, and a box in the query is a box in y. That holds in the
    // reverse direction too, where the divergence need not be convex in the query itself.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        out.reset_separable(dim, sites.count, Units::DISTANCE);
        std::fill_n(out.upper_bend(), 2 * out.stride, 1.0);
        Coordinate ends[MAX_CELL_DIM][2];
        double gap = 0;
        double size = 0;
        for (int k = 0; k < dim; k++) {
            double gaps[2];
            for (bool is_high : {false, true}) {
                ends[k][is_high] = Coordinate::at(cell.end(k, is_high));
                // Phi lies above its tangent at a point by the divergence to that point.
                gaps[is_high] = term_at(ends[k][is_high], middle(cell.low[k], cell.high[k]));
                size += size_of(ends[k][is_high]);
            }
            gap += gaps[1] + gaps[0];
            out.tilt[k] = 0.5 * (gaps[1] - gaps[0]);
        }
        // The margins are for the sum over both ends, which is above that at any corner. Taking the tilt off
        // the slopes rounds them by a few steps of the gap.
        const double gap_margin = from_above(gap, size) - gap;
        out.mean_gap = 0.5 * gap + gap_margin;

        for (int j = 0; j < sites.count; j += LANES) {
            SiteLanes lanes(sites, j);
            Lanes sum{};
            Lanes infinite{};
            for (int k = 0; k < dim; k++) {
                Lanes p = lanes.coordinate(k);
                Lanes at_low = term(ends[k][0], factor_of(p), lanes.at(site_logs, k));
                Lanes at_high = term(ends[k][1], factor_of(p), lanes.at(site_logs, k));
                sum += at_high + at_low;
                store(out.slope(k) + j, 0.5 * (at_high - at_low) - out.tilt[k]);
                if (KL) infinite = may_be_infinite(cell, k, p) ? splat(INF) : infinite;
            }
            store(out.upper_mean() + j, from_above(sum, size) - 0.5 * sum + gap_margin + infinite);
            store(out.lower_mean() + j, from_below(sum, size) - 0.5 * sum - gap_margin);
        }
    }

    // A term grows as q and p move apart. So the site's is greatest at an end of the cell, and the
    // node's is least where its interval and the cell's are nearest.
    bool covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const override {
        double highest = 0;
        double lowest = 0;
        for (int k = 0; k < dim; k++) {
            if (KL && may_be_infinite(cell, k, site.coordinate(k))) return false;
            auto own_at = [&](double end) {
                Coordinate q = Coordinate::at(end);
                return from_above(term_at(q, site.coordinate(k)), size_of(q));
            };
            highest += greatest(own_at(cell.low[k]), own_at(cell.high[k]));

            double first = factor_of(factor_box.low(summary, k));
            double second = factor_of(factor_box.high(summary, k));
            double p = clamped(cell.low[k], least(first, second), greatest(first, second));
            Coordinate q = Coordinate::at(clamped(p, cell.low[k], cell.high[k]));
            lowest += from_below(term_at(q, p), size_of(q));
        }
        return highest + handicap < factor * lowest;
    }

    double extent(const Cell& cell, int axis) const override {
        if (!KL) return std::log(cell.high[axis] / cell.low[axis]);
        return square_root(cell.high[axis]) - square_root(cell.low[axis]);
    }

    double middle(double low, double high) const override {
        return KL ? square(0.5 * (square_root(low) + square_root(high)))
                  : square_root(low) * square_root(high);
    }

private:
    // A site enters a term as a *factor*: itself, or here its reciprocal, which saves a division a node.
    static constexpr bool IS_INVERTED = !KL && !REVERSE;

    const int padded = LiftedBlocks::padded(dim);
    const SiteField site_logs = fields.add_to_site(dim);
    const QueryField padding = fields.add_to_query(padded - dim);
    const QueryField query_logs = fields.add_to_query(padded);
    const QueryField negated_inverses = fields.add_to_query(padded);
    const QueryField potential_value = fields.add_to_query(1);
    const QueryField terms_size = fields.add_to_query(1);
    const BoxField factor_box = fields.add_box(dim);
    const BoxField log_box = fields.add_box(dim);
    const LiftedBlocks blocks{dim, fields.site_width, false};

    Coordinate coordinate_of(Query query, int k) const {
        return {query.coordinate(k), query.at(query_logs, k), -query.at(negated_inverses, k)};
    }

    LiftedQuery lifted(Query query) const {
        const double* duals = query[KL ? query_logs : negated_inverses];
        // The size of the terms is at least that of the potential's.
        return {REVERSE ? duals : query.numbers, {query.at(potential_value), query.at(terms_size)}};
    }

    template <class T>
    static T size_of(T x, T log) {
        return KL ? x * (magnitude(log) + 2) : magnitude(log) + 2;
    }
    static double size_of(Coordinate q) { return size_of(q.x, q.log); }

    template <class T>
    static T factor_of(T p) {
        return IS_INVERTED ? 1 / p : p;
    }

    // Under KL, whether a zero in the second argument can meet something else in the first.
    template <class T>
    static auto may_be_infinite(const Cell& cell, int k, T p) {
        if constexpr (REVERSE) return p > (cell.low[k] > 0 ? INF : 0);
        else return p <= 0;
    }

    // The quick form of a term, for bounds.
    template <class T>
    static T term(Coordinate q, T factor, T log_p) {
        if (KL && REVERSE) return factor * (log_p - q.log) + (q.x - factor);
        if (KL) return q.x * (q.log - log_p) + (factor - q.x);
        if (REVERSE) return factor * q.inverse + (q.log - log_p) - 1;
        return q.x * factor + (log_p - q.log) - 1;
    }
    static double term_at(Coordinate q, double p) { return term(q, factor_of(p), bounded_log(p)); }

    // The divergence of a from b.
    static Lanes accurate_term(Lanes a, Lanes log_a, Lanes b, Lanes log_b) {
        Lanes x = KL ? (b - a) / a : (a - b) / b;
        auto is_near = magnitude(x) < SERIES_RANGE;
        if (!KL) return is_near ? excess_over_log(x) : x - (log_a - log_b);
        Lanes if_positive = is_near ? a * excess_over_log(x) : a * (log_a - log_b) + (b - a);
        Lanes if_a_positive = b > 0 ? if_positive : splat(INF);
        return a > 0 ? if_a_positive : b;
    }

    // One axis of the generator, or in reverse of its conjugate, up to a constant.
    template <class T>
    static T potential_term(T x, T log) {
        if (KL) return REVERSE ? x : x * (log - 1);
        return REVERSE ? log : -log;
    }
    template <class T>
    static T size_of_potential_term(T x, T log) {
        return KL ? x * (magnitude(log) + 1) : magnitude(log) + 1;
    }

    Potential potential(const double* x, const double* logs) const {
        Potential sum{0, 0};
        for (int k = 0; k < dim; k++) {
            sum.value += potential_term(x[k], logs[k]);
            sum.size += size_of_potential_term(x[k], logs[k]);
        }
        return sum;
    }

    bool has_positive_terms() const override { return !KL; }

    void lift(Site site, LiftedSite& out) const override {
        for (int k = 0; k < dim; k++) {
            double dual = KL ? site.at(site_logs, k) : -1 / site.coordinate(k);
            out.y[k] = REVERSE ? dual : site.coordinate(k);
            out.eta[k] = REVERSE ? site.coordinate(k) : dual;
        }
        out.potential = potential(site.numbers, site[site_logs]);
    }
};

}  // namespace

std::unique_ptr<Geometry> make_divergence(const DistanceSettings& settings) {
    if (settings.family == "kl") return std::make_unique<Separable<true, false>>(settings);
    if (settings.family == "reverse-kl") return std::make_unique<Separable<true, true>>(settings);
    if (settings.family == "itakura-saito") return std::make_unique<Separable<false, false>>(settings);
    return std::make_unique<Separable<false, true>>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
