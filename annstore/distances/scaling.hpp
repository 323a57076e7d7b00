// What all scaling distances share. Each is convex and homogeneous in v = query - site, and its
// key is its square.
#pragma once
#include "distances/scan.hpp"

namespace annstore {

class Scaling : public Metric {
public:
    explicit Scaling(const MetricSpec& spec) : Metric(spec) {
        squared = true;
        floor_width = 2 * dim + 1;
    }

    // The distance at v, or bounds on it where it is only tabulated.
    virtual double upper(const double* row, const double* v) const = 0;
    virtual double lower(const double* row, const double* v) const { return upper(row, v); }
    // A g with distance(u) >= <g, u> for every u, and tight at v.
    virtual void support(const double* row, const double* v, double* g) const = 0;

    // A node knows its sites only by their least gain: distance(v)^2 >= squared_gain * reference(v)^2.
    virtual double squared_gain(const double* row) const = 0;
    // `support` for the reference, which is the Euclidean norm unless a family says otherwise.
    virtual void reference_support(const double* v, double* g) const;

    // For convexified leaves: a bound on the Hessian's eigenvalues wherever near <= |v| <= far.
    virtual double curvature(const double* /*row*/, double /*near*/, double /*far*/) const { return INF; }
    // The value and gradient at v of a paraboloid, of that curvature, that lies above the distance.
    virtual double touch(const double* row, const double* v, double /*curvature*/, double* gradient) const {
        support(row, v, gradient);
        return upper(row, v);
    }

    double key(const double* query, const double* row) const override;
    void floors(const double* row, double* out) const override;
    void bounds(const double* summaries, const double* query, double* out) const override;
    void model(const Cell& cell, const Selection& sites, Models& out) const override;
    bool covers(const Cell& cell, const double* row, const double* summary, double factor) const override;

protected:
    static constexpr double ROUNDING = 1e-11;

    // The distance itself is the convex upper model, and a tangent is the lower one. For a vector of
    // sites, `body_of(lanes)` gives an object with `upper(v)` and `support(v, g)` as above.
    template <class BodyOf>
    void model_by_tangents(const Cell& cell, const Selection& sites, Models& out, BodyOf body_of) const {
        out.reset(cell.corners(), sites.count, true);
        out.set_bends(0, 0);
        double corners[MAX_CORNERS][MAX_CELL_DIM], centre[MAX_CELL_DIM];
        for (int c = 0; c < out.corners; c++) cell.corner(c, corners[c]);
        cell.centre(centre);
        for (int j = 0; j < sites.count; j += DOUBLES) {
            Selection::Lanes column = sites.from(j);
            auto body = body_of(column);
            Doubles site[MAX_CELL_DIM], v[MAX_CELL_DIM], g[MAX_CELL_DIM] = {};
            for (int k = 0; k < dim; k++) site[k] = column(k), v[k] = cell.displacement(centre, k, site[k]);
            body.support(v, g);
            for (int c = 0; c < out.corners; c++) {
                Doubles tangent{}, size{};
                for (int k = 0; k < dim; k++) {
                    v[k] = cell.displacement(corners[c], k, site[k]);
                    tangent += g[k] * v[k], size += magnitude(g[k] * v[k]);
                }
                Doubles value = body.upper(v);
                store(out.upper(c) + j, value * (1 + ROUNDING));
                store(out.lower(c) + j, tangent - ROUNDING * (size + value));
            }
        }
    }
};

}  // namespace annstore
