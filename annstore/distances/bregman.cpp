// A Bregman divergence whose generator F is given in Python. Python supplies F and its gradient
// with each site and query, as rows of (x, grad F(x), F(x)), so nothing here calls back.
// Parameters: 1 for the reverse direction, which is the forward one on the conjugate of F, with
// the two halves of a row exchanged.
#include "distances/lifting.hpp"

namespace annstore {
namespace {

class Bregman final : public Metric {
public:
    explicit Bregman(const MetricSpec& spec) : Metric(spec), planes(dim, stored) {
        expect_shape(stored == 2 * dim + 1 && !weighted && spec.parameters.size() == 1);
        reverse = spec.parameters[0];
        y_at = place_at = query_place_at = reverse ? dim : 0;
        eta_at = dim - y_at;
        given_width = stored;
        query_width = stored + 2 + planes.padded_dim();
        floor_width = 2 * dim;
        anchored = true;
    }

    void prepare(const double* given, double* query) const override {
        std::fill(std::copy_n(given, stored, query), query + query_width, 0.0);
        Potential own = potential(given);
        query[stored] = own.value, query[stored + 1] = own.magnitude;
        std::copy_n(given + y_at, dim, query + stored + 2);
    }

    double key(const double* query, const double* row) const override {
        const double *from = reverse ? row : query, *base = reverse ? query : row;
        double rise = 0;
        for (int k = 0; k < dim; k++) rise += base[dim + k] * (from[k] - base[k]);
        return greatest(from[2 * dim] - base[2 * dim] - rise, 0.0);
    }

    // The bound below is as tight as the box around eta, so that is what splits should narrow.
    void position(const double* row, double* out) const override { std::copy_n(row + eta_at, dim, out); }
    void floors(const double* row, double* out) const override { box_floors(row + eta_at, dim, out); }

    // With c the node's anchor, D(q, p) = D(q, c) + D(c, p) + <y(q) - y(c), eta(c) - eta(p)>, and D(c, p) >=
    // 0.
    void bounds(const double* summaries, const double* query, double* out) const override {
        for (int j = 0; j < FANOUT; j += DOUBLES) {
            auto column = [&](int index) { return load(summaries + index * FANOUT + j); };
            auto anchor = [&](int index) { return column(floor_width + index); };
            Doubles value = anchor(2 * dim), size = magnitude(value) + query[stored + 1];
            Doubles sum = query[stored] + (reverse ? value : -value);
            for (int k = 0; k < dim; k++) {
                Doubles y = anchor(y_at + k), z = query[y_at + k] - y, low = column(k),
                        high = -column(dim + k);
                sum -= greatest(z * low, z * high);
                if (reverse) sum -= y * anchor(eta_at + k);
                size += (magnitude(z) + magnitude(y)) * greatest(-low, high);
            }
            store(out + j, greatest(sum - rounding() * size, Doubles{}));
        }
    }

    size_t block_doubles(int count) const override { return planes.doubles(count); }

    void fill(Block& block, const double* rows) const override {
        auto lift = [&](const double* row, double* y, double* eta) {
            std::copy_n(row + y_at, dim, y);
            std::copy_n(row + eta_at, dim, eta);
            return potential(row);
        };
        planes.fill(block, rows, lift, [](const double*) { return 1.0; });
    }

    void scan(const Block& block, const double* query, Nearest& best) const override {
        Potential own{query[stored], query[stored + 1]};
        planes.scan(block, query + stored + 2, own, best, [&](const double* row) { return key(query, row); });
    }

    // F is unknown at the corners, so each site is modelled less the divergence to a central one:
    // a plane. What is subtracted is never negative, so a drop proved on the planes holds.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        out.reset(cell.corners(), sites.count, false);
        out.set_bends(0, 0);
        double centre[MAX_CELL_DIM], lowest = INF;
        cell.centre(centre);
        int central = 0;
        for (int j = 0; j < sites.count; j++) {
            const double* row = sites[j];
            Potential own = potential(row);
            double heights[MAX_CORNERS], size = own.magnitude, at_centre = -own.value;
            sum_at_corners(dim, heights, [&](int k, int side) {
                double y = row[y_at + k], eta = row[eta_at + k], end = side ? cell.high[k] : cell.low[k];
                size += std::abs((y - end) * eta);
                if (side) at_centre += (y - centre[k]) * eta;
                return (y - end) * eta;
            });
            for (int c = 0; c < out.corners; c++) {
                out.upper(c)[j] = heights[c] - own.value + rounding() * size;
                out.lower(c)[j] = heights[c] - own.value - rounding() * size;
            }
            if (at_centre < lowest) lowest = at_centre, central = j;
        }
        for (int c = 0; c < out.corners && sites.count; c++) {
            double base = out.upper(c)[central];
            for (int j = 0; j < sites.count; j++) out.upper(c)[j] -= base, out.lower(c)[j] -= base;
        }
    }

private:
    LiftedPlanes planes;
    bool reverse;
    int y_at, eta_at;

    double rounding() const { return (dim + 8) * 5e-16; }

    Potential potential(const double* row) const {
        double value = row[2 * dim];
        Potential own{reverse ? -value : value, std::abs(value)};
        for (int k = 0; k < dim && reverse; k++) {
            own.value += row[k] * row[dim + k];
            own.magnitude += std::abs(row[k] * row[dim + k]);
        }
        return own;
    }
};

const Family bregman("bregman", Family::of<Bregman>);

}  // namespace
}  // namespace annstore
