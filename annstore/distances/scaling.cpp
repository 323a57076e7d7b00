// Proofs that need only convexity and homogeneity.
#include "distances/scaling.hpp"

#include <array>

namespace annstore {

double Scaling::key(const double* query, const double* row) const {
    double v[MAX_DIM];
    for (int k = 0; k < dim; k++) v[k] = query[k] - row[k];
    double value = lower(row, v);
    return value * value;
}

void Scaling::floors(const double* row, double* out) const {
    box_floors(row, dim, out);
    out[2 * dim] = squared_gain(row);
}

// Through the Euclidean reference. For the Euclidean distance itself no margin is needed: these are
// the steps of its key on smaller numbers, and rounding is monotone.
void Scaling::bounds(const double* summaries, const double* query, double* out) const {
    for (int j = 0; j < FANOUT; j += DOUBLES) {
        Doubles sum{};
        for (int k = 0; k < dim; k++) {
            Doubles gap = box_gap(summaries + k * FANOUT + j, summaries + (dim + k) * FANOUT + j, query[k]);
            sum += gap * gap;
        }
        store(out + j, sum * load(summaries + 2 * dim * FANOUT + j));
    }
}

void Scaling::reference_support(const double* v, double* g) const {
    double sum = 0;
    for (int k = 0; k < dim; k++) sum += v[k] * v[k];
    double inverse = sum > 1e-290 ? 1 / root(sum) : 0;
    for (int k = 0; k < dim; k++) g[k] = v[k] * inverse;
}

// Evaluates a lane at a time.
void Scaling::model(const Cell& cell, const Selection& sites, Models& out) const {
    struct Body {
        const Scaling& metric;
        const Selection::Lanes& sites;

        Doubles upper(const Doubles* v) const {
            Doubles values{};
            for (int i = 0; i < DOUBLES; i++) values[i] = metric.upper(sites.rows[i], lane(v, i).data());
            return values;
        }
        void support(const Doubles* v, Doubles* g) const {
            double own[MAX_CELL_DIM];
            for (int i = 0; i < DOUBLES; i++) {
                metric.support(sites.rows[i], lane(v, i).data(), own);
                for (int k = 0; k < metric.dim; k++) g[k][i] = own[k];
            }
        }
        std::array<double, MAX_CELL_DIM> lane(const Doubles* v, int i) const {
            std::array<double, MAX_CELL_DIM> own{};
            for (int k = 0; k < metric.dim; k++) own[k] = v[k][i];
            return own;
        }
    };
    model_by_tangents(cell, sites, out, [&](const Selection::Lanes& lanes) { return Body{*this, lanes}; });
}

// One tangent of the reference, taken from the side of the node's box that makes it least, lies
// below every site's distance.
bool Scaling::covers(const Cell& cell, const double* row, const double* summary, double factor) const {
    double point[MAX_CELL_DIM], side[MAX_CELL_DIM], v[MAX_CELL_DIM], far[MAX_CELL_DIM], g[MAX_CELL_DIM];
    cell.centre(point);
    for (int k = 0; k < dim; k++) side[k] = -summary[dim + k];
    cell.displacement(point, summary, far);
    cell.displacement(point, side, v);
    for (int k = 0; k < dim; k++) v[k] = clamped(0.0, v[k], far[k]);
    reference_support(v, g);
    for (int k = 0; k < dim; k++) side[k] = g[k] > 0 ? -summary[dim + k] : summary[k];
    double gain = root(summary[2 * dim]) * root(factor);
    for (int c = 0; c < cell.corners(); c++) {
        cell.corner(c, point);
        cell.displacement(point, side, v);
        double tangent = 0;
        for (int k = 0; k < dim; k++) tangent += g[k] * v[k] - ROUNDING * std::abs(g[k] * v[k]);
        cell.displacement(point, row, v);
        if (!(upper(row, v) * (1 + ROUNDING) < gain * tangent)) return false;
    }
    return true;
}

}  // namespace annstore
