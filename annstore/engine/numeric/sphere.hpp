// Points, arcs and charts on the unit sphere. Angles are in radians unless they are said to be degrees.
#pragma once
#include "numeric/rounding.hpp"

namespace annstore {

constexpr double PI = 3.14159265358979323846;
constexpr double RADIANS = PI / 180;  // in a degree
constexpr double EARTH_KM = 6371.0088;

// The absolute error of a unit vector. The ring takes 6 steps, the longitude's sine or cosine 6, and their
// product 1. The third component takes 6.
constexpr double UNIT_VECTOR_STEPS = 20;

// The relative error of arc_between: 30 steps in the haversine, halved by the root, and magnified
// at most 1.3 times by the arcsine; or about 60 absolute ones in an arc of at least pi / 2.
constexpr double ARC_STEPS = 48;

// An absolute error that covers any one arc as a chart finds it, and as it is reported: the site's unit
// vector and three axes; 16 steps to project it; and ARC_STEPS with 32 more for a model's own formulas
// and the test that drops, all relative to an arc of at most pi. It is under a micrometre on the Earth.
constexpr double CHART_ERROR = rounding(4 * UNIT_VECTOR_STEPS + 16 + PI * (ARC_STEPS + 32));

// Exact at the poles, where the cosine of a rounded angle is not.
double cos_degrees(double latitude);

// The haversine of an arc is the square of half its chord.
double arc_of_haversine(double haversine);

// A point is these numbers, in this order.
struct SpherePoint {
    enum { LONGITUDE, LATITUDE, RING, UNIT_VECTOR, WIDTH = UNIT_VECTOR + 3 };

    // The longitude becomes -180 to 180, and 0 at a pole. A latitude past a pole is the pole. The ring is the
    // radius of the parallel.
    static void write(double longitude, double latitude, double* point);
};

double arc_between(const double* point, const double* other);

// Where a point lies as seen from a chart's centre.
struct Bearing {
    double arc;
    double east;  // a unit vector in the chart
    double north;
};

// A box of longitudes and latitudes, in the azimuthal equidistant projection about its centre.
class Chart {
public:
    double up[3];   // the centre
    double radius;  // no point of the box is farther from the centre, with CHART_ERROR to spare
    // If the chart is small, a rectangle that holds the box's image.
    double half_width;
    double south_edge;
    double north_edge;

    Chart(const double* low_degrees, const double* high_degrees);

    bool is_small() const { return radius < 1.2; }
    Bearing bearing_of(const double* unit_vector) const;

private:
    double east[3];
    double north[3];
};

}  // namespace annstore
