// Kullback-Leibler and Itakura-Saito, in both directions. Each is a sum of one term an axis.
// A row is the coordinates and their logarithms.
#include "distances/lifting.hpp"

namespace annstore {
namespace {

// Stands in for log 0 in bounds. It can only lower them, but for the 1e-300 that the slack covers.
constexpr double LOG_ZERO = -690.7755278982137;

inline double bounded_log(double x) { return x > 0 ? std::log(x) : LOG_ZERO; }

template <bool KL, bool REVERSE>
class Separable final : public Metric {
public:
    explicit Separable(const MetricSpec& spec)
        : Metric(spec), planes(dim, 2 * dim), padded(planes.padded_dim()) {
        expect_shape(stored == dim && !weighted);
        width = 2 * dim;
        query_width = 3 * padded + 3;
        floor_width = 4 * dim;
    }

    const char* expand(double* row) const override {
        for (int k = 0; k < dim; k++) row[dim + k] = bounded_log(row[k]);
        return nullptr;
    }

    // A query is its coordinates, logarithms and negated reciprocals, each padded; then Phi and the slack.
    void prepare(const double* given, double* query) const override {
        std::fill_n(query, query_width, 0.0);
        double slack = 0;
        for (int k = 0; k < dim; k++) {
            query[k] = given[k];
            query[padded + k] = bounded_log(given[k]);
            if (!KL) query[2 * padded + k] = -1 / given[k];
            slack += slack_at(query[k], query[padded + k]);
        }
        Potential own = potential(query, query + padded);
        query[3 * padded] = own.value, query[3 * padded + 1] = own.magnitude, query[3 * padded + 2] = slack;
    }

    double key(const double* query, const double* row) const override {
        alignas(64) double site[2][MAX_DIM], terms[MAX_DIM];
        for (int k = 0; k < round_up(dim, DOUBLES); k++) {
            site[0][k] = k < dim ? row[k] : 1;
            site[1][k] = k < dim ? row[dim + k] : 0;
        }
        for (int k = 0; k < dim; k += DOUBLES) {
            Doubles q = load(query + k), log_q = load(query + padded + k), p = load(site[0] + k),
                    log_p = load(site[1] + k);
            store(terms + k, REVERSE ? exact_term(p, log_p, q, log_q) : exact_term(q, log_q, p, log_p));
        }
        double sum = 0;
        for (int k = 0; k < dim; k++) sum += terms[k];
        return sum;
    }

    void position(const double* row, double* out) const override {
        for (int k = 0; k < dim; k++) out[k] = KL ? root(row[k]) : row[dim + k];
    }

    void floors(const double* row, double* out) const override {
        double factors[MAX_DIM];
        for (int k = 0; k < dim; k++) factors[k] = site_factor(row[k]);
        box_floors(factors, dim, out);
        box_floors(row + dim, dim, out + 2 * dim);
    }

    // Each term is least at the point of the node's interval nearest to the query.
    void bounds(const double* summaries, const double* query, double* out) const override {
        for (int j = 0; j < FANOUT; j += DOUBLES) {
            auto nearest = [&](int column, double x) {
                const double* low = summaries + column * FANOUT + j;
                return clamped(splat(x), load(low), -load(low + dim * FANOUT));
            };
            Doubles sum{};
            for (int k = 0; k < dim; k++) {
                double q = query[k], log_q = query[padded + k], inverse = -query[2 * padded + k];
                sum += term(q, log_q, inverse, nearest(k, KL || REVERSE ? q : inverse),
                            nearest(2 * dim + k, log_q));
            }
            store(out + j, greatest(sum * (1 - ROUNDING) - query[3 * padded + 2], Doubles{}));
        }
    }

    size_t block_doubles(int count) const override { return planes.doubles(count); }

    void fill(Block& block, const double* rows) const override {
        auto lift = [&](const double* row, double* y, double* eta) {
            for (int k = 0; k < dim; k++) {
                double dual = KL ? row[dim + k] : -1 / row[k];
                y[k] = REVERSE ? dual : row[k];
                eta[k] = REVERSE ? row[k] : dual;
            }
            return potential(row, row + dim);
        };
        planes.fill(block, rows, lift, [](const double*) { return 1.0; });
    }

    void scan(const Block& block, const double* query, Nearest& best) const override {
        const double* y = query + (!REVERSE ? 0 : KL ? padded : 2 * padded);
        Potential own{query[3 * padded], query[3 * padded + 1]};
        planes.scan(block, y, own, best, [&](const double* row) { return key(query, row); });
    }

    // Every site is Phi plus a plane in y, and a box in the query is a box in y. That holds in the
    // reverse direction too, where the divergence need not be convex in the query itself.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        out.reset(cell.corners(), sites.count, false);
        out.set_bends(1, 0);
        double ends[MAX_CELL_DIM][2], logs[MAX_CELL_DIM][2], slack[MAX_CORNERS];
        for (int k = 0; k < dim; k++)
            for (int side = 0; side < 2; side++)
                logs[k][side] = bounded_log(ends[k][side] = side ? cell.high[k] : cell.low[k]);
        auto term_at = [&](int k, int side, auto p, auto log_p) {
            return term(ends[k][side], logs[k][side], 1 / ends[k][side], site_factor(p), log_p);
        };
        sum_at_corners(dim, slack, [&](int k, int side) { return slack_at(ends[k][side], logs[k][side]); });
        sum_at_corners(dim, out.gap, [&](int k, int side) {
            double touch = middle(cell.low[k], cell.high[k]);
            return term_at(k, side, touch, bounded_log(touch));
        });
        for (int c = 0; c < out.corners; c++) out.gap[c] = out.gap[c] * (1 + ROUNDING) + slack[c];
        for (int j = 0; j < sites.count; j += DOUBLES) {
            Selection::Lanes column = sites.from(j);
            Doubles sums[MAX_CORNERS], p{}, log_p{}, unbounded{};
            sum_at_corners(dim, sums, [&](int k, int side) {
                if (!side) p = column(k), log_p = column(dim + k);
                if (KL && !REVERSE) unbounded = p > 0 ? unbounded : splat(INF);
                return term_at(k, side, p, log_p);
            });
            for (int c = 0; c < out.corners; c++) {
                store(out.upper(c) + j, sums[c] * (1 + ROUNDING) + slack[c] + unbounded);
                store(out.lower(c) + j, sums[c] * (1 - ROUNDING) - slack[c]);
            }
        }
    }

    bool covers(const Cell& cell, const double* row, const double* summary, double factor) const override {
        double highest = 0, lowest = 0;
        for (int k = 0; k < dim; k++) {
            auto bound = [&](double q, double p, double direction) {
                double log_q = bounded_log(q), value = term(q, log_q, 1 / q, site_factor(p), bounded_log(p));
                return value + direction * (value * ROUNDING + slack_at(q, log_q));
            };
            if (KL && !REVERSE && row[k] == 0) return false;
            highest += greatest(bound(cell.low[k], row[k], 1), bound(cell.high[k], row[k], 1));
            double a = site_factor(summary[k]), b = site_factor(-summary[dim + k]);
            double p = clamped(cell.low[k], least(a, b), greatest(a, b));
            lowest += bound(clamped(p, cell.low[k], cell.high[k]), p, -1);
        }
        return highest < factor * lowest;
    }

    double extent(const Cell& cell, int axis) const override {
        return KL ? root(cell.high[axis]) - root(cell.low[axis]) : std::log(cell.high[axis] / cell.low[axis]);
    }

    double middle(double low, double high) const override {
        double mean = 0.5 * (root(low) + root(high));
        return KL ? mean * mean : root(low) * root(high);
    }

private:
    // Cancellation costs a sum of `term`s at most ROUNDING of its value, plus the query's slack.
    static constexpr double ROUNDING = 1e-11;
    static double slack_at(double q, double log_q) {
        return 8e-15 * (KL ? q : 1) * (std::abs(log_q) + 2) + 1e-295;
    }

    LiftedPlanes planes;
    const int padded;

    // The site as `term` takes it. Forward Itakura-Saito would otherwise divide for each node.
    template <class T>
    static T site_factor(T p) {
        return KL || REVERSE ? p : 1 / p;
    }

    template <class T>
    static T term(double q, double log_q, double inverse_q, T factor, T log_p) {
        if (KL) return REVERSE ? factor * (log_p - log_q) + (q - factor) : q * (log_q - log_p) + (factor - q);
        return REVERSE ? factor * inverse_q + (log_q - log_p) - 1 : q * factor + (log_p - log_q) - 1;
    }

    // The divergence of a from b. Where they are close, a series for x - log(1 + x) avoids cancellation.
    static Doubles exact_term(Doubles a, Doubles log_a, Doubles b, Doubles log_b) {
        Doubles x = KL ? (b - a) / a : (a - b) / b, s = x / (2 + x), s2 = s * s;
        Doubles tail =
            1 / 3.0 + s2 * (1 / 5.0 + s2 * (1 / 7.0 + s2 * (1 / 9.0 + s2 * (1 / 11.0 + s2 * (1 / 13.0)))));
        Doubles series = x * s - 2 * s * s2 * tail;
        if (!KL) return magnitude(x) < 0.125 ? series : x - (log_a - log_b);
        Doubles value = magnitude(x) < 0.125 ? a * series : a * (log_a - log_b) + (b - a);
        return a > 0 ? (b > 0 ? value : splat(INF)) : b;
    }

    Potential potential(const double* x, const double* logs) const {
        Potential sum{0, 0};
        for (int k = 0; k < dim; k++) {
            sum.value += KL ? (REVERSE ? x[k] : x[k] * (logs[k] - 1)) : (REVERSE ? logs[k] : -logs[k]);
            sum.magnitude += (KL ? x[k] : 1) * (std::abs(logs[k]) + 1);
        }
        return sum;
    }
};

const Family kl("kl", Family::of<Separable<true, false>>),
    reverse_kl("reverse-kl", Family::of<Separable<true, true>>);
const Family itakura_saito("itakura-saito", Family::of<Separable<false, false>>);
const Family reverse_itakura_saito("reverse-itakura-saito", Family::of<Separable<false, true>>);

}  // namespace
}  // namespace annstore
