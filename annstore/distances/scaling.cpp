// Proofs that need only convexity and homogeneity.
#include "distances/scaling.hpp"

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

// The distance itself is the convex upper model, and its tangent at the centre is the lower one.
void Scaling::model(const Cell& cell, const Selection& sites, Models& out) const {
    out.reset(cell.corners(), sites.count, true);
    out.set_bends(0, 0);
    double corners[MAX_CORNERS][MAX_CELL_DIM], centre[MAX_CELL_DIM], v[MAX_CELL_DIM], g[MAX_CELL_DIM];
    for (int c = 0; c < out.corners; c++) cell.corner(c, corners[c]);
    cell.centre(centre);
    for (int j = 0; j < sites.count; j++) {
        const double* row = sites[j];
        cell.displacement(centre, row, v);
        support(row, v, g);
        for (int c = 0; c < out.corners; c++) {
            cell.displacement(corners[c], row, v);
            double value = upper(row, v), tangent = 0, size = value;
            for (int k = 0; k < dim; k++) tangent += g[k] * v[k], size += std::abs(g[k] * v[k]);
            out.upper(c)[j] = value * (1 + ROUNDING);
            out.lower(c)[j] = tangent - ROUNDING * size;
        }
    }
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
