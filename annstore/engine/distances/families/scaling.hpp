// What all scaling distances share. Each has a *value* that is convex and homogeneous in
// v = query - site. Unless a family says otherwise, that is the distance, and the key is its square.
#pragma once
#include "distances/families/scan.hpp"

namespace annstore::ANNSTORE_LEVEL {

// How a family's formulas round.
struct ScalingSteps {
    // `value`, the root of a key, and <support, v> each err by at most this many steps times the
    // sum over the axes of stretch * |v_k|.
    double value;
    // The root of a key falls short of gain * reference(v) by at most this many steps. The same
    // goes for <reference_support, v>, in the other direction.
    double gain;
};

class Scaling : public Geometry, public Smooth {
public:
    // The value at v, or a bound from above where it is only tabulated.
    virtual double value(Site site, const double* v) const = 0;
    // A g with value(u) >= <g, u> for every u, and tight at v.
    virtual void support(Site site, const double* v, double* g) const = 0;
    // At least the value of a unit step along that axis, either way.
    virtual double stretch(Site site, int axis) const;

    // A node knows its sites only by their least gain: value(v) >= gain * reference(v).
    virtual double squared_gain(Site site) const = 0;
    // `support` for the reference, which is the Euclidean norm unless a family says otherwise.
    virtual void reference_support(const double* v, double* g) const;

    double key(Query query, Site site) const override;
    void floors(Site site, MutableSummary out) const override;
    void bounds(SummaryColumns children, Query query, double* out) const override;
    void model(const Cell& cell, const Selection& sites, Models& out) const override;
    bool covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const override;

    int cost_of_a_term() const override { return 10; }
    const Smooth* as_smooth() const override { return this; }
    double value_from_below(Site site, const double* v) const override { return value(site, v); }
    double curvature(Site, double, double) const override { return INF; }
    double paraboloid(Site site, const double* v, double curvature, double* gradient) const override;
    double in_value_units(double factor) const override { return in_units(value_units, factor); }
    double scan_cost() const override { return 0.5; }

protected:
    const BoxField box = fields.add_box(dim);
    const SummaryField least_squared_gain = fields.add_floors(1);
    const Units value_units;
    const double bound_error;

    Scaling(const DistanceSettings& settings, ScalingSteps steps, Units key_units = Units::SQUARE,
            Units value_units = Units::DISTANCE);

    // The squared Euclidean distance to each child's box, times its least squared gain.
    Lanes squared_distance_to_box(const SummaryLanes& summaries, Query query) const {
        Lanes sum{};
        for (int k = 0; k < dim; k++) sum += square(box.gap(summaries, k, query.coordinate(k)));
        return sum * summaries.at(least_squared_gain);
    }

    // The value itself is the convex upper model, and a tangent is the lower one. For lanes of sites,
    // `body_of(lanes)` gives an object with `value(v)`, `support(v, g)` and `stretch(axis)` as above.
    template <class BodyOf>
    void model_by_tangents(const Cell& cell, const Selection& sites, Models& out, BodyOf body_of) const;

private:
    const double model_error;
    const double covering_error;
};

template <class BodyOf>
void Scaling::model_by_tangents(const Cell& cell, const Selection& sites, Models& out, BodyOf body_of) const {
    out.reset(cell.corners(), sites.count, value_units);
    out.set_bends(0, 0);
    double corners[MAX_CORNERS][MAX_CELL_DIM];
    double centre[MAX_CELL_DIM];
    for (int c = 0; c < out.corners; c++) cell.corner(c, corners[c]);
    cell.centre(centre);
    for (int j = 0; j < sites.count; j += LANES) {
        SiteLanes lanes(sites, j);
        auto body = body_of(lanes);
        Lanes site[MAX_CELL_DIM];
        Lanes v[MAX_CELL_DIM] = {};
        Lanes g[MAX_CELL_DIM] = {};
        Lanes size{};
        for (int k = 0; k < dim; k++) {
            site[k] = lanes.coordinate(k);
            v[k] = cell.displacement(centre, k, site[k]);
            size += body.stretch(k) * cell.displacement_size(k, site[k]);
        }
        body.support(v, g);
        Lanes margin = model_error * size;
        for (int c = 0; c < out.corners; c++) {
            Lanes tangent{};
            for (int k = 0; k < dim; k++) {
                v[k] = cell.displacement(corners[c], k, site[k]);
                tangent += g[k] * v[k];
            }
            if (j < sites.winners) store(out.upper(c) + j, body.value(v) + margin);
            store(out.lower(c) + j, tangent - margin);
        }
    }
}

}  // namespace annstore::ANNSTORE_LEVEL
