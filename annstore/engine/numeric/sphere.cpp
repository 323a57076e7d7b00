#include "numeric/sphere.hpp"

#include <array>
#include <cmath>

#include "numeric/scalars.hpp"

namespace annstore {
namespace {

// Near 1 the arcsine magnifies any error without bound, so a haversine is raised before it is taken.
// Each squared sine takes 13 steps, each ring 6, the products and the sum 3, and this margin 2.
constexpr double HAVERSINE_ERROR = rounding(30);

// Neighbours are seldom far apart, and a short series then takes a fraction of the library's time. Up to this
// squared argument, what it leaves out is under a tenth of a step. Its tail is under a thousandth of the
// sum, so it is as good as the library's function.
constexpr double SERIES_SQUARE = 0x1p-10;

double squared_sine(double angle) {
    const double x = square(angle);
    if (x > SERIES_SQUARE) return square(std::sin(angle));
    return square(angle - angle * x * (1 / 6.0 - x * (1 / 120.0 - x * (1 / 5040.0 - x * (1 / 362880.0)))));
}

double dot3(const double* a, const double* b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

void set_vector(double* vector, double x, double y, double z) {
    vector[0] = x;
    vector[1] = y;
    vector[2] = z;
}

constexpr auto FACTORIALS = [] {
    std::array<double, 18> factorials{1};
    for (size_t n = 1; n < factorials.size(); n++) factorials[n] = double(n) * factorials[n - 1];
    return factorials;
}();

using Pair = double __attribute__((vector_size(2 * sizeof(double))));

struct SinesAndCosines {
    Pair sines;
    Pair cosines;
};

// Of two angles from -180 to 180 degrees, and faster than the library. Whole right angles come off
// exactly, and the rest takes 3 steps to become radians. Each series takes 3 more, with what it leaves out.
SinesAndCosines sines_and_cosines(Pair degrees) {
    constexpr double ROUNDER = 0x1.8p52;  // a sum this large has no fraction
    const Pair quarters = (degrees * (1 / 90.0) + ROUNDER) - ROUNDER;
    const Pair angle = (degrees - 90 * quarters) * RADIANS;
    const Pair x = angle * angle;
    // x / first! - x^2 / (first + 2)! + ..., to eight terms.
    auto tail = [&](int first) {
        Pair sum{};
#pragma GCC unroll 8
        for (int n = first + 14; n >= first; n -= 2) sum = x * (1 / FACTORIALS[n] - sum);
        return sum;
    };
    const Pair sine = angle - angle * tail(3);
    const Pair cosine = 1 - tail(2);
    const auto is_odd = quarters * quarters == 1;
    const Pair sign = 1 - quarters * quarters / 2;
    return {is_odd ? quarters * cosine : sign * sine, is_odd ? -quarters * sine : sign * cosine};
}

}  // namespace

double arc_of_haversine(double haversine) {
    const double x = haversine;
    const double sine = square_root(x);
    if (x > SERIES_SQUARE) return 2 * std::asin(sine);
    const double tail =
        1 / 6.0 + x * (3 / 40.0 + x * (15 / 336.0 + x * (105 / 3456.0 + x * (945 / 42240.0))));
    return 2 * (sine + sine * x * tail);
}

double cos_degrees(double latitude) { return std::sin((90 - std::abs(latitude)) * RADIANS); }

void SpherePoint::write(double longitude, double latitude, double* point) {
    if (std::abs(longitude) > 360) longitude = std::fmod(longitude, 360);  // which is exact
    latitude = clamped(latitude, -90.0, 90.0);
    if (longitude > 180) longitude -= 360;
    if (longitude < -180) longitude += 360;
    if (std::abs(latitude) == 90) longitude = 0;
    const auto [sines, cosines] = sines_and_cosines(Pair{longitude, latitude});
    const double ring = magnitude(cosines[1]);  // never -0
    point[LONGITUDE] = longitude;
    point[LATITUDE] = latitude;
    point[RING] = ring;
    set_vector(point + UNIT_VECTOR, ring * cosines[0], ring * sines[0], sines[1]);
}

double arc_between(const double* point, const double* other) {
    double west = least(point[SpherePoint::LONGITUDE], other[SpherePoint::LONGITUDE]);
    double east = greatest(point[SpherePoint::LONGITUDE], other[SpherePoint::LONGITUDE]);
    double degrees_apart = east - west <= 180 ? east - west : (180 - east) + (180 + west);
    double half_turn = degrees_apart * (RADIANS / 2);
    double rings = point[SpherePoint::RING] * other[SpherePoint::RING];
    double latitude = point[SpherePoint::LATITUDE];
    double other_latitude = other[SpherePoint::LATITUDE];

    double haversine =
        squared_sine((latitude - other_latitude) * (RADIANS / 2)) + rings * squared_sine(half_turn);
    if (haversine < 0.5) return arc_of_haversine(haversine);
    // Measuring from the antipode stays accurate.
    double opposite =
        squared_sine((latitude + other_latitude) * (RADIANS / 2)) + rings * squared_sine(PI / 2 - half_turn);
    return PI - arc_of_haversine(opposite);
}

Chart::Chart(const double* low_degrees, const double* high_degrees) {
    double centre[2];
    double half_sides[2];
    for (int k = 0; k < 2; k++) {
        centre[k] = 0.5 * (low_degrees[k] + high_degrees[k]);
        half_sides[k] = greatest(high_degrees[k] - centre[k], centre[k] - low_degrees[k]) * RADIANS;
    }
    double sin_longitude = std::sin(centre[0] * RADIANS);
    double cos_longitude = std::cos(centre[0] * RADIANS);
    double sin_latitude = std::sin(centre[1] * RADIANS);
    double cos_latitude = cos_degrees(centre[1]);
    set_vector(east, -sin_longitude, cos_longitude, 0);
    set_vector(north, -sin_latitude * cos_longitude, -sin_latitude * sin_longitude, cos_latitude);
    set_vector(up, cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude);

    double widest_ring = cos_degrees(clamped(0.0, low_degrees[1], high_degrees[1]));
    double turn = widest_ring * squared_sine(half_sides[0] / 2);
    double haversine = squared_sine(half_sides[1] / 2) + cos_latitude * turn;
    radius = arc_of_haversine(least(haversine * (1 + HAVERSINE_ERROR), 1.0)) + CHART_ERROR;

    // The chart is the orthographic view from above the centre, stretched outwards. In that view a
    // parallel bows towards the pole.
    double magnification = radius / std::sin(radius);
    double bow = 2 * sin_latitude * turn;
    half_width = magnification * widest_ring * std::sin(least(half_sides[0], PI / 2));
    south_edge = magnification * (least(bow, 0.0) - std::sin(half_sides[1]));
    north_edge = magnification * (greatest(bow, 0.0) + std::sin(half_sides[1]));
}

// At the centre and at its antipode any direction will do.
Bearing Chart::bearing_of(const double* unit_vector) const {
    constexpr double LEAST_ACROSS = 1e-100;
    double x = dot3(east, unit_vector);
    double y = dot3(north, unit_vector);
    double across = square_root(square(x) + square(y));
    double arc = std::atan2(across, dot3(up, unit_vector));
    if (!(across > LEAST_ACROSS)) return {arc, 1, 0};
    return {arc, x / across, y / across};
}

}  // namespace annstore
