// How one site beats another on an interval of a cut, judged from the interval's two ends.
//
// A *height* is a power of the distance. A line gives each site's height at a point, and a *bar*: a site
// whose heights at both ends are above the bar loses by the gap on the whole interval.
#pragma once
#include <cmath>

#include "construct/planar/cut_winners.hpp"
#include "numeric/sphere.hpp"

namespace annstore {

struct Heights {
    double from;
    double to;
};

struct Sums {
    static double join(double a, double b) { return a + b; }
};

struct Squares : Sums {
    double raise(double x) const { return x * x; }
    double root(double x) const { return square_root(x); }
    double slope(double x) const { return 2 * x; }
};

struct Cubes : Sums {
    double raise(double x) const { return x * x * magnitude(x); }
    double root(double x) const { return std::cbrt(x); }
    double slope(double x) const { return 3 * x * x; }
};

// For p = infinity the difference of two heights is not monotone, yet if it is positive at both ends it is no
// lower in between. For it dips only where one site's flat part lies within the other's, and then its values
// far to the left and far to the right have opposite signs.
struct Longest {
    static double join(double a, double b) { return greatest(a, b); }
    double raise(double x) const { return magnitude(x); }
    double root(double x) const { return x; }
    double slope(double) const { return 1; }
};

struct AnyPower : Sums {
    double p;

    double raise(double x) const { return std::pow(magnitude(x), p); }
    double root(double x) const { return std::pow(x, 1 / p); }
    double slope(double x) const { return p * std::pow(x, p - 1); }
};

// Under an l_p norm, two sites' p-th powers differ along a cut by |t - a|^p - |t - b|^p and a constant.
// That is monotone in t, so it is least at an end.
template <class Power>
class PlaneLine {
public:
    struct Shape {
        double along;
        double across;  // its share of the height
    };
    using Point = double;
    using Bar = Heights;
    static constexpr bool IS_MONOTONE = std::is_base_of_v<Sums, Power>;

    // Lengths are scaled by a power of two, so that no height which matters overflows or underflows.
    PlaneLine(Power power, Cut cut, Gap gap)
        : power(power),
          cut(cut),
          scale(std::ldexp(1.0, -std::ilogb(gap.length))),
          share(gap.share),
          length(gap.length * scale) {}

    Shape shape_of(Site site) const {
        return {site.coordinate(1 - cut.axis), power.raise((site.coordinate(cut.axis) - cut.at) * scale)};
    }
    Point point_at(double t) const { return t; }
    double height(const Shape& shape, Point t) const {
        return Power::join(power.raise((t - shape.along) * scale), shape.across);
    }
    bool is_nearly_straight(double) const { return true; }

    // A norm is convex, so the winner is farthest at an end. There the gap raises its height the most.
    double margin_of(Heights heights) const {
        const double farthest = power.root(greatest(heights.from, heights.to));
        const double gap = share * (length + farthest);
        return gap * power.slope(farthest + gap);
    }
    Bar bar_of(const Shape&, Heights heights, double) const {
        const double margin = margin_of(heights);
        return {heights.from + margin, heights.to + margin};
    }
    bool is_above(const Bar& bar, const Shape&, Heights heights) const {
        return (heights.from > bar.from) & (heights.to > bar.to);
    }

private:
    const Power power;
    const Cut cut;
    const double scale;
    const double share;
    const double length;
};

// On the sphere a height is a squared chord, and a gap in chords is at least as large in arcs. Two sites'
// heights differ by a linear function of the point, whose gradient is twice their own chord. So the ends
// decide on the straight line between them, from which a meridian or a parallel strays by its *sag*.
class SphereLine {
public:
    struct Shape {
        double vector[3];
    };
    using Point = Shape;
    static constexpr bool IS_MONOTONE = false;
    struct Bar {
        Heights heights;
        Shape winner;
        double squared_reach;  // of the sag, for each unit of chord
    };

    SphereLine(SiteField unit_vector, Cut cut, Gap gap)
        : unit_vector(unit_vector), cut(cut), gap(gap), radius(cut.axis == 1 ? cos_degrees(cut.at) : 1) {}

    Shape shape_of(Site site) const {
        return {{site.at(unit_vector, 0), site.at(unit_vector, 1), site.at(unit_vector, 2)}};
    }
    Point point_at(double t) const {
        double point[SpherePoint::WIDTH];
        SpherePoint::write(cut.axis == 0 ? cut.at : t, cut.axis == 0 ? t : cut.at, point);
        const double* vector = point + SpherePoint::UNIT_VECTOR;
        return {{vector[0], vector[1], vector[2]}};
    }
    double height(const Shape& shape, const Point& point) const {
        return square(shape.vector[0] - point.vector[0]) + square(shape.vector[1] - point.vector[1]) +
               square(shape.vector[2] - point.vector[2]);
    }
    bool is_nearly_straight(double degrees) const { return degrees < 20; }

    Bar bar_of(const Shape& winner, Heights heights, double degrees) const {
        // An arc of angle a strays by at most a^2 / 8 of its radius. The 7 covers the rounding of the test.
        const double sag = radius * square(degrees * (PI / 180)) / 7;
        const double farthest = square_root(greatest(heights.from, heights.to)) + sag;
        const double least_gap = gap.share * (gap.length + farthest);
        const double margin = 2 * least_gap * (farthest + least_gap);
        return {{heights.from + margin, heights.to + margin}, winner, square(2 * sag)};
    }
    bool is_above(const Bar& bar, const Shape& shape, Heights heights) const {
        const double lead = least(heights.from - bar.heights.from, heights.to - bar.heights.to);
        return (lead > 0) & (square(lead) > bar.squared_reach * height(shape, bar.winner));
    }

private:
    const SiteField unit_vector;
    const Cut cut;
    const Gap gap;
    const double radius;
};

}  // namespace annstore
