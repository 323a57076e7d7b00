// The l_p norms, for any p from 1 to infinity. Parameters: p.
#include "distances/scaling.hpp"
#include "native/powers.hpp"

namespace annstore {
namespace {

class Minkowski final : public Scaling {
public:
    explicit Minkowski(const MetricSpec& spec) : Scaling(spec), columns{0, stored} {
        expect_shape(stored == dim + weighted && spec.parameters.size() == 1 && spec.parameters[0] >= 1);
        p = spec.parameters[0];
        whole_p = p <= MAX_WHOLE_P && p == std::floor(p) ? int(p) : 0;
        spread = std::pow(dim, 1 / p - (p < 2 ? 1 : 0.5));
    }

    double squared_gain(const double* row) const override { return weight(row) * weight(row); }
    double upper(const double* row, const double* v) const override { return weight(row) * norm(v); }

    void support(const double* row, const double* v, double* g) const override {
        reference_support(v, g);
        for (int k = 0; k < dim; k++) g[k] *= weight(row);
    }

    void reference_support(const double* v, double* g) const override {
        int top = longest_axis(v);
        double sum = 0;
        std::fill_n(g, dim, 0.0);
        if (v[top] == 0) return;
        for (int k = 0; k < dim; k++) {
            double ratio = std::abs(v[k] / v[top]);
            double slope = p == INF ? k == top : power(ratio, 1);
            g[k] = std::copysign(slope, v[k]);
            sum += slope * ratio;
        }
        double scale = pth_root(sum) / sum;
        for (int k = 0; k < dim; k++) g[k] *= scale;
    }

    // Below p = 2 the curvature is unbounded on the axes.
    double curvature(const double* row, double near, double) const override {
        return p < 2 ? INF : weight(row) * (p - 1) / (spread * near);
    }

    void bounds(const double* summaries, const double* query, double* out) const override {
        for (int j = 0; j < FANOUT; j += DOUBLES) {
            auto gap = [&](int k) {
                return box_gap(summaries + k * FANOUT + j, summaries + (dim + k) * FANOUT + j, query[k]);
            };
            store(out + j, squared_floor(gap) * load(summaries + 2 * dim * FANOUT + j));
        }
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        model_by_tangents(cell, sites, out, [&](const Selection::Lanes& column) {
            return Body{*this, weighted ? column(dim) : splat(1.0)};
        });
    }

    size_t block_doubles(int count) const override { return columns.doubles(count, width); }
    void fill(Block& block, const double* rows) const override { columns.fill(block, rows, width); }

    void scan(const Block& block, const double* query, Nearest& best) const override {
        auto lower = [&](int j) {
            Doubles floor =
                squared_floor([&](int k) { return magnitude(query[k] - column_at(block, k, j)); });
            return weighted ? floor * column_at(block, dim, j) * column_at(block, dim, j) : floor;
        };
        scan_bounded(block, best, lower, [&](int j) { return key(query, columns.row(block, j, width)); });
    }

private:
    static constexpr int MAX_WHOLE_P = 8;
    FilterColumns columns;
    double p;
    int whole_p;    // p, if it is small enough to multiply out
    double spread;  // the least ratio of this norm to the l1 norm (p < 2) or to the l2 norm

    // A vector of sites at a time. Both methods err on the safe side.
    struct Body {
        const Minkowski& metric;
        Doubles weights;

        Doubles upper(const Doubles* v) const {
            Doubles slopes[MAX_CELL_DIM], sum, longest = measure(v, slopes, sum);
            return weights * longest * root_from_above(sum);
        }
        void support(const Doubles* v, Doubles* g) const {
            Doubles sum;
            measure(v, g, sum);
            // The slopes' dual norm is sum^(1 - 1/p).
            Doubles dual =
                metric.whole_p ? metric.power(root_from_above(sum), 1) : power_of(sum, 1 - 1 / metric.p);
            for (int k = 0; k < metric.dim; k++) g[k] *= (v[k] < 0 ? -weights : weights) / dual;
        }
        // Returns the longest side. With the sides divided by it, gives their powers p - 1 and the sum of
        // their powers p.
        Doubles measure(const Doubles* v, Doubles* slopes, Doubles& sum) const {
            Doubles longest = splat(1e-300);
            for (int k = 0; k < metric.dim; k++) longest = greatest(longest, magnitude(v[k]));
            sum = Doubles{};
            for (int k = 0; k < metric.dim; k++) {
                Doubles ratio = magnitude(v[k]) / longest;
                slopes[k] = metric.p < INF ? metric.power(ratio, 1) : ratio == 1 ? ratio : Doubles{};
                sum += slopes[k] * ratio;
            }
            sum = greatest(sum, splat(1.0));
            return longest;
        }
        // Newton's steps on a convex function never fall below the root.
        Doubles root_from_above(Doubles x) const {
            if (!metric.whole_p) return metric.p < INF ? power_of(x, 1 / metric.p) : splat(1.0);
            if (metric.p == 1) return x;
            double share = 1 / metric.p;
            Doubles y = 1 + (x - 1) * share;
            for (int step = 0; step < metric.dim; step++) y += (x / metric.power(y, 1) - y) * share;
            return y;
        }
    };

    int longest_axis(const double* v) const {
        return int(
            std::max_element(v, v + dim, [](double a, double b) { return std::abs(a) < std::abs(b); }) - v);
    }

    // x to the power p - less.
    template <class T>
    T power(T x, int less) const {
        if (!whole_p) return power_of(x, p - less);
        T product = T{} + 1;
        for (int i = less; i < whole_p; i++) product *= x;
        return product;
    }

    double pth_root(double x) const { return std::pow(x, 1 / p); }

    // Dividing by the longest side keeps every power in range, whatever p is.
    double norm(const double* v) const {
        double longest = std::abs(v[longest_axis(v)]), sum = 0;
        if (p == INF || longest == 0) return longest;
        if (p == 1) {
            for (int k = 0; k < dim; k++) sum += std::abs(v[k]);
            return sum;
        }
        for (int k = 0; k < dim; k++) sum += power(std::abs(v[k]) / longest, 0);
        return longest * pth_root(sum);
    }

    // A lower bound on the squared norm from the two neighbouring norms that need no powers.
    template <class Side>
    Doubles squared_floor(Side side) const {
        Doubles sum{}, squares{}, longest{};
        for (int k = 0; k < dim; k++) {
            Doubles length = side(k);
            sum += length;
            squares += length * length;
            longest = greatest(longest, length);
        }
        Doubles floor = p < 2 ? greatest(squares, sum * sum * (spread * spread))
                              : greatest(longest * longest, squares * (spread * spread));
        return floor * (1 - ROUNDING);
    }
};

const Family minkowski("minkowski", Family::of<Minkowski>);

}  // namespace
}  // namespace annstore
