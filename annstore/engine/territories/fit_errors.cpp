// One class for each Form. Below, a site's value is its scale times a plain distance, plus its cost.
#include "territories/fit_errors.hpp"

#include <algorithm>
#include <cmath>

#include "numeric/sphere.hpp"

namespace annstore {
namespace {

// The error of a function that differs from its central value by at most `range`.
double error_in_range(const Grid& grid, const double* values, double range) {
    return range + FittedPlane(grid, values).swing();
}

// Whether to spend time on a better bound than the sum of the two errors.
bool bend_alike(const Grid& grid, const Sampled& own, const Sampled& other, const double* difference) {
    constexpr double FACTOR = 16;
    return FACTOR * misfit(grid, difference) < own.error + other.error;
}

// Some bounds take one site's value as a multiple of the other's. A large multiple would magnify its
// rounding.
bool are_comparable(const Curves& curves, const Sampled& own, const Sampled& other) {
    return curves.scale_ratio(own.site, other.site) <= 2;
}

// A convex function of the point less the site's place. Under a period it is convex between the *seams*,
// which lie half a period from the site.
class ConvexErrors : public FitErrors {
public:
    using FitErrors::FitErrors;

    double of_site(int site, const double* values) const override {
        if (!meets_seam(site, grid.half)) return misfit(grid, values);
        // It grows with the distance along each axis.
        const Vec2 offset = wrapped(grid.centre - places[site]);
        Vec2 ends[] = {places[site], places[site]};
        for (int k = 0; k < 2; k++) {
            ends[0][k] += greatest(magnitude(offset[k]) - grid.half[k], 0.0);
            ends[1][k] += least(magnitude(offset[k]) + grid.half[k], half_period(k));
        }
        double extremes[2];
        measure(ends, 2, {site}, extremes);
        const double centre = values[grid.middle()];
        return error_in_range(grid, values, greatest(centre - extremes[0], extremes[1] - centre));
    }

    // If the sites have one plain distance, the difference is a multiple of the other's value, plus what that
    // changes by when it is shifted from one place to the other.
    double of_difference(const Sampled& own, const Sampled& other, const double* difference) const override {
        if (!are_comparable(curves, own, other) || !bend_alike(grid, own, other, difference)) return INF;
        if (!curves.terms.have_one_body(own.site, other.site)) return INF;
        const double ratio = curves.scale_ratio(own.site, other.site);
        const double of_scale = magnitude(ratio - 1) * other.error;
        const Vec2 shift = wrapped(places[own.site] - places[other.site]);
        if (largest_magnitude(shift) == 0) return of_scale;
        const double range = 2 * ratio * error_of_shift(other.site, shift);
        const double of_swing = magnitude(ratio - 1) * FittedPlane(grid, other.values).swing();
        return of_scale + of_swing + error_in_range(grid, difference, range);
    }

protected:
    bool meets_seam(int site, const Vec2& half) const {
        const Vec2 offset = wrapped(grid.centre - places[site]);
        return magnitude(offset[0]) + half[0] > half_period(0) ||
               magnitude(offset[1]) + half[1] > half_period(1);
    }

private:
    double half_period(int axis) const { return curves.period[axis] > 0 ? curves.period[axis] / 2 : INF; }

    Vec2 wrapped(Vec2 offset) const {
        for (int k = 0; k < 2; k++)
            if (curves.period[k] > 0) offset[k] = std::remainder(offset[k], curves.period[k]);
        return offset;
    }

    // How far from a constant is the change that the shift makes. A convex function is within its misfit of
    // a plane over a larger square. So, away from the edge, its slopes are near the plane's.
    double error_of_shift(int site, const Vec2& shift) const {
        const double side = largest_magnitude(grid.half);
        const double margin = side - largest_magnitude(shift);
        const Grid around(Box<2>{grid.centre, grid.centre}.widened(2 * side), false);
        if (!(margin > side / 2) || meets_seam(site, around.half)) return INF;
        Values values;
        measure(around.points.data(), around.count, {site}, values.data());
        return (magnitude(shift[0]) + magnitude(shift[1])) * (2 * misfit(around, values.data()) / margin);
    }
};

// Between seams, the difference of two values is simple: it is a quadratic, or is convex or concave, or is a
// sum of one such term for each axis.
class SimpleErrors : public ConvexErrors {
public:
    using ConvexErrors::ConvexErrors;

    double of_site(int site, const double* values) const override {
        return largest_magnitude(curves.period) > 0 ? ConvexErrors::of_site(site, values) : INF;
    }

    double of_difference(const Sampled& own, const Sampled& other, const double* v) const override {
        if (meets_seam(own.site, grid.half) || meets_seam(other.site, grid.half))
            return ConvexErrors::of_difference(own, other, v);
        if (grid.count == 3) return misfit(grid, v);
        const double along_axes = magnitude(v[3] - 2 * v[4] + v[5]) + magnitude(v[1] - 2 * v[4] + v[7]);
        const double twist = magnitude(v[0] - v[2] - v[6] + v[8]);
        return greatest(along_axes / 2 + twist / 4, misfit(grid, v));
    }
};

// Times the point's length, the difference of two values is a multiple of that length plus a linear function.
class CosineErrors final : public SimpleErrors {
public:
    using SimpleErrors::SimpleErrors;

    void measure(const Vec2* points, int count, const Owners& sites, double* out) const override {
        curves.measure(points, count, sites, out);
        for (size_t i = 0; i < sites.size() * count; i++) out[i] *= length_of(points[i % count]);
    }
};

// A metric whose square is convex once it is multiplied by the point's *mass*. That is 1 under Hellinger's
// distance, and the sum of the coordinates under Jensen-Shannon. Values are distances times the mass.
class RootErrors final : public FitErrors {
public:
    using FitErrors::FitErrors;

    void measure(const Vec2* points, int count, const Owners& sites, double* out) const override {
        curves.measure(points, count, sites, out);
        for (size_t i = 0; i < sites.size() * count; i++) out[i] *= mass_of(points[i % count]);
    }

    // Without its cost a value is the root of the mass times that convex function, which lies between two
    // planes. With either plane in its place, the root is concave.
    double of_site(int site, const double* values) const override {
        Values roots;
        Values convex;
        for (int i = 0; i < grid.count; i++) {
            roots[i] = values[i] - curves.terms.cost(site) * mass_of(grid.points[i]);
            convex[i] = square(roots[i]) / mass_of(grid.points[i]);
        }
        const FittedPlane fitted(grid, roots.data());
        const FittedPlane inner(grid, convex.data());
        const double width = misfit(grid, convex.data());
        // How far the root lies above the fitted plane, with the inner one moved by that much.
        auto excess = [&](int point, double moved) {
            return square_root(greatest(inner.at(point) + moved, 0.0) * mass_of(grid.points[point])) -
                   fitted.at(point);
        };
        const bool is_positive = inner.centre - inner.swing() > 2 * width;
        double below = 0;
        double above = 0;
        for (int i = 0; i < grid.count; i++) {
            below = greatest(is_positive ? -excess(i, -width) : fitted.at(i), below);
            // A concave function is at most twice its central value less that at the opposite point.
            above = greatest(2 * excess(grid.middle(), width) - excess(i, width), above);
        }
        return greatest(below, above);
    }

    // The difference of two squared plain distances is monotone in each coordinate.
    bool has_monotone_sign(int site, int other) const override {
        const Terms& terms = curves.terms;
        return terms.scale(site) == terms.scale(other) && terms.cost(site) == terms.cost(other);
    }

    // By the triangle inequality, two plain distances differ by no more than that between their sites. This
    // finds the sites that are copies but for rounding.
    double of_difference(const Sampled& own, const Sampled& other, const double* difference) const override {
        if (!are_comparable(curves, own, other) || !bend_alike(grid, own, other, difference)) return INF;
        double apart = 0;
        curves.measure(&places[own.site], 1, {other.site}, &apart);
        apart = magnitude(apart - curves.terms.cost(other.site));
        const double ratio = curves.scale_ratio(own.site, other.site);
        const double most = ratio * apart * mass_of(grid.centre + grid.half);
        return magnitude(ratio - 1) * other.error + 4 * most;  // Its own plane reaches three times as far.
    }

private:
    double mass_of(const Vec2& point) const {
        return curves.form == Form::JENSEN_SHANNON ? point[0] + point[1] : 1;
    }
};

// Shortest paths between longitudes and latitudes, on a sphere or on the Earth's ellipsoid. Lengths here are
// in units of the least radius of curvature, so the curvature is from 0.98 to 1.
//
// A function whose second derivative along every line is at least -q is convex once a paraboloid is added. So
// its error is its misfit, plus q for the line from the centre to a corner. The same holds if the derivative
// is at most q. It has two parts: the distance's own, along a shortest path, and the turning of a line that
// is straight in degrees.
class SphereErrors final : public FitErrors {
public:
    using FitErrors::FitErrors;

    void move_to(const Grid& next) override {
        grid = next;
        const double widest_ring = cos_degrees(greatest(magnitude(grid.centre[1]) - grid.half[1], 0.0));
        radius = GREATEST_RADIUS * RADIANS * length_of(Vec2{grid.half[0] * widest_ring, grid.half[1]});
        turning = MOST_TURNING * squared_length(grid.half * RADIANS);
        // A distance's own second derivative is its cotangent, or 0, or between those. So it is convex up to
        // a right angle, and concave from at most 0.02 beyond that, also at the antipode. Whichever side the
        // centre is on, the box reaches no more than its radius into the other.
        bending = radius < 1 ? square(radius) * std::tan(radius + 0.02) + turning : INF;
    }

    double range_of(int site) const override { return curves.terms.scale(site) * radius; }

    double of_site(int site, const double* values) const override {
        return least(misfit(grid, values) + curves.terms.scale(site) * bending,
                     error_in_range(grid, values, range_of(site)));
    }

    // Let s be the least sine of the distance. A distance's gradient is at most 1, and its Hessian 1 / s.
    // When its site moves by 1, those change by at most 1 / s and 1.42 / s^2. On the ellipsoid the path also
    // moves into another curvature. The curvature's slope is under 0.014, and the path is under pi long and
    // moves by at most 1 / min(room, 1). That adds under 0.05 / (s^2 min(room, 1)) to the latter.
    double of_difference(const Sampled& own, const Sampled& other, const double* difference) const override {
        if (!are_comparable(curves, own, other)) return INF;
        const Vec2 shift = places[own.site] - places[other.site];
        const double degrees_east = least(magnitude(shift[0]), magnitude(360 - magnitude(shift[0])));
        const double along_ring = degrees_east * cos_degrees(places[own.site][1]);
        const double apart = GREATEST_RADIUS * RADIANS * (along_ring + magnitude(shift[1]));
        const double scale = curves.terms.scale(other.site);
        const double of_scale = magnitude(curves.terms.scale(own.site) - scale);
        if (apart == 0) return of_scale / scale * other.error;
        const double angle = angle_of(other.site, other.values);
        const double near = angle - radius - apart;
        const double room = PI - angle - radius - apart;
        if (!(near > 0 && room > 0)) return INF;
        const double sine = near * room / PI;
        const double of_gradient = of_scale + scale * apart / sine;
        const double of_hessian = (of_scale + 1.5 * scale * apart / (sine * least(room, 1.0))) / sine;
        return misfit(grid, difference) + of_hessian * square(radius) + of_gradient * turning;
    }

private:
    static constexpr double GREATEST_RADIUS = 1.011;  // of curvature
    // At speeds (a, b) in radians, a line turns by 2 a b sin(latitude) eastwards and by a^2 sin cos
    // northwards. That is at most 1.16 (a^2 + b^2). The ellipsoid multiplies it by up to the greatest radius,
    // and adds the slope of the meridian's radius, which is under 0.011 b^2.
    static constexpr double MOST_TURNING = 1.2;

    double radius = 0;  // of a disc that holds the box
    double turning = 0;
    double bending = 0;

    double angle_of(int site, const double* values) const {
        return (values[grid.middle()] - curves.terms.cost(site)) / curves.terms.scale(site);
    }
};

// The difference of two values is a constant, less the generator's gradient times the step between the sites.
class GradientErrors final : public FitErrors {
public:
    using FitErrors::FitErrors;

    void move_to(const Grid& next) override { of_gradient = curves.gradient_errors(next.centre, next.half); }

    double of_difference(const Sampled& own, const Sampled& other, const double*) const override {
        const Vec2 step = places[own.site] - places[other.site];
        return magnitude(step[0]) * of_gradient[0] + magnitude(step[1]) * of_gradient[1];
    }

private:
    Vec2 of_gradient{};
};

}  // namespace

std::unique_ptr<FitErrors> fit_errors(const Vec2* places, const Curves& curves) {
    switch (curves.form) {
        case Form::CONVEX: return std::make_unique<ConvexErrors>(places, curves);
        case Form::SIMPLE:
        case Form::MONOTONE: return std::make_unique<SimpleErrors>(places, curves);
        case Form::COSINE: return std::make_unique<CosineErrors>(places, curves);
        case Form::HELLINGER:
        case Form::JENSEN_SHANNON: return std::make_unique<RootErrors>(places, curves);
        case Form::SPHERE: return std::make_unique<SphereErrors>(places, curves);
        default: return std::make_unique<GradientErrors>(places, curves);
    }
}

}  // namespace annstore
