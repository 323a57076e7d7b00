// How far a distance can stray, between the points of a grid, from the plane that fits it there.
#pragma once
#include "territories/boundaries.hpp"
#include "territories/grid.hpp"

namespace annstore {

struct Sampled {
    int site;
    const double* values;  // at the grid's points
    double error;
};

// An *error* is a proved bound on the distance between a function and its FittedPlane, anywhere in the grid's
// box. It is infinite if none is known. samples.hpp adds a margin for rounding.
class FitErrors {
public:
    FitErrors(const Vec2* places, const Curves& curves) : places(places), curves(curves) {}
    virtual ~FitErrors() = default;

    // As `Curves::measure`, but it may pick another increasing function, whose errors it knows.
    virtual void measure(const Vec2* points, int count, const Owners& sites, double* out) const {
        curves.measure(points, count, sites, out);
    }
    // The rest is about the grid that was last given here.
    virtual void move_to(const Grid& next) { grid = next; }

    // The most that a site's value differs from that at the centre, if this is known without measuring.
    virtual double range_of(int /*site*/) const { return INF; }
    virtual double of_site(int /*site*/, const double* /*values*/) const { return INF; }
    // Whether their difference has the sign of a function that rises or falls with each coordinate.
    virtual bool has_monotone_sign(int /*site*/, int /*other*/) const {
        return curves.form == Form::MONOTONE;
    }
    // The sum of the two sites' errors is a bound too. This one sees when they bend alike.
    virtual double of_difference(const Sampled& own, const Sampled& other,
                                 const double* difference) const = 0;

protected:
    const Vec2* const places;
    const Curves& curves;
    Grid grid;
};

std::unique_ptr<FitErrors> fit_errors(const Vec2* places, const Curves& curves);

}  // namespace annstore
