// Where the territories of some sites meet: along one line, and inside one box.
#pragma once
#include <algorithm>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "distances/units.hpp"
#include "numeric/vec.hpp"

namespace annstore {

// An *owner* is a site's number, or this where every site is infinitely far. Lower numbers win ties.
constexpr int NOBODY = -1;
using Owners = std::vector<int>;

// Part of a line that is parallel to an axis.
struct Line {
    int axis;
    double across;  // the other coordinate
    double from;
    double to;

    Vec2 point(double at) const { return axis == 0 ? Vec2{at, across} : Vec2{across, at}; }
};

// A point of a line at which the owner changes.
struct Crossing {
    double at;
    int after;
    int64_t chord = -1;  // the tracer's number for one that ends here
};

// Lengths below this share of a coordinate are not resolved. It leaves about a thousand doubles.
constexpr double RESOLUTION = 0x1p-42;

// `candidates` always include every site that wins somewhere in the line or the box.
class Boundaries {
public:
    const Vec2* const places;  // of the sites
    // Whether territories are convex polygons.
    const bool are_straight;

    Boundaries(const Vec2* places, bool are_straight) : places(places), are_straight(are_straight) {}
    virtual ~Boundaries() = default;

    virtual int winner_at(const Vec2& point, const Owners& candidates) = 0;
    // Keeps those that may win in the box. `around` are the owners of all its perimeter, or none.
    virtual void narrow(const Box<2>& box, const Owners& candidates, const Owners& around, Owners& kept) = 0;
    // Appends the crossings of a line whose ends have those owners. Rounding may leave them out of order.
    virtual void cross(const Line& line, int first, int last, const Owners& candidates,
                       std::vector<Crossing>& out) = 0;

    // The rest are about the box that was last narrowed, and the sites that it kept.
    // Whether it is too small for any error in it to matter.
    virtual bool is_within_tolerance() const = 0;
    // Whether straight lines between true crossings are near enough to the boundaries of those owners.
    virtual bool is_flat(const Owners& around, const Owners& kept) const = 0;
    // The one point at which three or more owners meet, if there is one, and no other site wins there.
    virtual std::optional<Vec2> junction(const Owners& meeting, const Owners& kept) const = 0;
};

// Under the Euclidean distance, or under its square plus `costs`, which may be null. They are exact.
std::unique_ptr<Boundaries> straight_boundaries(const Vec2* places, const double* costs, int count);

// Writes, for each site in turn, its distance from each point, in the units that `Curves` states.
using Measure = std::function<void(const Vec2* points, int count, const Owners& sites, double* out)>;

// What is known of a distance between the points at which it is measured. fit_errors.cpp has the details.
enum class Form {
    CONVEX,    // a convex function of the point less the site
    SIMPLE,    // the difference of two is a quadratic, or has one convex or concave term for each axis
    MONOTONE,  // as SIMPLE, and the difference rises or falls with each coordinate
    COSINE,
    HELLINGER,
    JENSEN_SHANNON,
    SPHERE,
    GRADIENT,  // a reversed Bregman divergence, of whose generator only convexity is known
};

// A row for each site: the factor of its plain distance, its cost, and then whatever shapes that distance.
struct Terms {
    const double* numbers;
    size_t width;

    double scale(int site) const { return numbers[site * width]; }
    double cost(int site) const { return numbers[site * width + 1]; }
    bool have_one_body(int site, int other) const {
        return std::equal(numbers + site * width + 2, numbers + (site + 1) * width,
                          numbers + other * width + 2);
    }
};

struct Curves {
    Measure measure;
    Units units;  // squares only under Form::SIMPLE
    Form form;
    Terms terms;
    Vec2 period;  // of each axis, or 0
    double tolerance;
    Box<2> domain;  // samples are moved into it, since a distance may be infinite on its edge
    // For Form::GRADIENT: the errors of the generator's two derivatives, in a box with that centre and those
    // half sides. In a box that is longer than `longest_flat_side`, they serve only to drop sites.
    std::function<Vec2(const Vec2&, const Vec2&)> gradient_errors = {};
    double longest_flat_side = INF;

    double scale_ratio(int site, int other) const {
        return in_units(units, terms.scale(site) / terms.scale(other));
    }
    Vec2 inside(const Vec2& point) const {
        return make_vec<2>([&](int k) { return clamped(point[k], domain.low[k], domain.high[k]); });
    }
};

std::unique_ptr<Boundaries> curved_boundaries(const Vec2* places, int count, Curves curves);

}  // namespace annstore
