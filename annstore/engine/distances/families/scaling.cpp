// Proofs that need only convexity and homogeneity.
#include "distances/families/scaling.hpp"

#include <array>
#include <cmath>

namespace annstore::ANNSTORE_LEVEL {
namespace {

// Evaluates lanes of sites one at a time, for families that have no faster way.
class LaneByLane {
public:
    LaneByLane(const Scaling& family, const SiteLanes& sites)
        : family(family), sites(sites), dim(family.layout().dim) {}

    Lanes value(const Lanes* v) const {
        Lanes values{};
        for (int i = 0; i < LANES; i++) values[i] = family.value(sites.lane(i), lane_of(v, i).data());
        return values;
    }
    void support(const Lanes* v, Lanes* g) const {
        double own[MAX_CELL_DIM];
        for (int i = 0; i < LANES; i++) {
            family.support(sites.lane(i), lane_of(v, i).data(), own);
            for (int k = 0; k < dim; k++) g[k][i] = own[k];
        }
    }
    Lanes stretch(int axis) const {
        Lanes stretches{};
        for (int i = 0; i < LANES; i++) stretches[i] = family.stretch(sites.lane(i), axis);
        return stretches;
    }

private:
    const Scaling& family;
    const SiteLanes& sites;
    const int dim;

    std::array<double, MAX_CELL_DIM> lane_of(const Lanes* v, int i) const {
        std::array<double, MAX_CELL_DIM> own{};
        for (int k = 0; k < dim; k++) own[k] = v[k][i];
        return own;
    }
};

}  // namespace

Scaling::Scaling(const DistanceSettings& settings, ScalingSteps steps, Units key_units, Units value_units)
    : Geometry(settings, key_units),
      value_units(value_units),
      // Relative to a squared bound: the key's steps twice; dim + 3 for the bound; and 2 to apply this.
      bound_error(rounding(2 * steps.gain + dim + 5)),
      // Relative to the sum of stretch * displacement_size: the family's steps, once in the model and
      // once in the key that it must enclose; the displacement; and the tangent's sum.
      model_error(rounding(2 * steps.value + DISPLACEMENT_STEPS + dim + DROP_STEPS)),
      // The same, where a node's gain and the reference's tangent stand in for one of the two sites.
      covering_error(
          rounding(2 * greatest(steps.value, steps.gain) + DISPLACEMENT_STEPS + dim + DROP_STEPS)) {}

double Scaling::stretch(Site site, int axis) const {
    assert(dim <= MAX_CELL_DIM);
    double step[MAX_CELL_DIM] = {};
    step[axis] = 1;
    double forwards = value(site, step);
    step[axis] = -1;
    return greatest(forwards, value(site, step));
}

// A zero is a valid support, and stands in where the squares underflow.
void Scaling::reference_support(const double* v, double* g) const {
    constexpr double LEAST_SQUARE = 1e-290;
    double squares = sum_of_squares(v, dim);
    double inverse = squares > LEAST_SQUARE ? 1 / square_root(squares) : 0;
    for (int k = 0; k < dim; k++) g[k] = v[k] * inverse;
}

double Scaling::key(Query query, Site site) const {
    double v[MAX_DIM];
    for (int k = 0; k < dim; k++) v[k] = query.coordinate(k) - site.coordinate(k);
    return in_units(units_of_key, value_from_below(site, v));
}

void Scaling::floors(Site site, MutableSummary out) const {
    for (int k = 0; k < dim; k++) box.set_to_point(out, k, site.coordinate(k));
    out.at(least_squared_gain) = squared_gain(site);
}

void Scaling::bounds(SummaryColumns children, Query query, double* out) const {
    bound_each(children, out, [&](const SummaryLanes& summaries) {
        return squared_distance_to_box(summaries, query) * (1 - bound_error);
    });
}

void Scaling::model(const Cell& cell, const Selection& sites, Models& out) const {
    model_by_tangents(cell, sites, out, [&](const SiteLanes& lanes) { return LaneByLane(*this, lanes); });
}

// One tangent of the reference, taken from the corner of the node's box that makes it least, lies
// below every site's value. The site's own value is convex, with its handicap too, so the cell's corners
// decide.
bool Scaling::covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const {
    double point[MAX_CELL_DIM];
    double v[MAX_CELL_DIM] = {};
    double g[MAX_CELL_DIM];
    cell.centre(point);
    for (int k = 0; k < dim; k++) {
        double from_high = cell.displacement(point, k, box.high(summary, k));
        double from_low = cell.displacement(point, k, box.low(summary, k));
        v[k] = clamped(0.0, from_high, from_low);
    }
    reference_support(v, g);

    double gain = square_root(summary.at(least_squared_gain)) * in_units(value_units, factor);
    double nearest[MAX_CELL_DIM];
    double size = 0;
    for (int k = 0; k < dim; k++) {
        nearest[k] = g[k] > 0 ? box.high(summary, k) : box.low(summary, k);
        size += gain * magnitude(g[k]) * cell.displacement_size(k, nearest[k]);
        size += stretch(site, k) * cell.displacement_size(k, site.coordinate(k));
    }
    for (int c = 0; c < cell.corners(); c++) {
        cell.corner(c, point);
        double tangent = 0;
        for (int k = 0; k < dim; k++) tangent += g[k] * cell.displacement(point, k, nearest[k]);
        cell.displacement(point, site.numbers, v);
        double own = value(site, v) + covering_error * size;
        if (value_units == Units::DISTANCE) own += cell.depth_of_corner(c) * handicap;
        else if (handicap > 0) own = std::hypot(own, cell.depth_of_corner(c) * square_root(handicap));
        if (!(own < gain * tangent)) return false;
    }
    return true;
}

double Scaling::paraboloid(Site site, const double* v, double, double* gradient) const {
    support(site, v, gradient);
    return value(site, v);
}

}  // namespace annstore::ANNSTORE_LEVEL
