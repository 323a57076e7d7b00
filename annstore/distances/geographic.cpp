// Great-circle kilometres between (longitude, latitude) pairs in degrees. The key is the square.
#include "distances/scan.hpp"

namespace annstore {
namespace {

constexpr double PI = 3.14159265358979323846, RADIANS = PI / 180, EARTH_KM = 6371.0088;

// Exact at the poles, where the cosine of a rounded angle is not.
inline double cos_degrees(double latitude) { return std::sin((90 - std::abs(latitude)) * RADIANS); }

// A cell seen from its centre, in the azimuthal equidistant projection.
struct Chart {
    static constexpr double MAX_RADIUS = 1.2;
    double east[3], north[3], up[3];
    double radius;                             // no point of the cell is farther from the centre
    double half_east, south_edge, north_edge;  // a rectangle that holds the cell's image

    explicit Chart(const Cell& cell) {
        double centre[MAX_CELL_DIM];
        cell.centre(centre);
        double sin_lon = std::sin(centre[0] * RADIANS), cos_lon = std::cos(centre[0] * RADIANS);
        double sin_lat = std::sin(centre[1] * RADIANS), cos_lat = cos_degrees(centre[1]);
        east[0] = -sin_lon, east[1] = cos_lon, east[2] = 0;
        north[0] = -sin_lat * cos_lon, north[1] = -sin_lat * sin_lon, north[2] = cos_lat;
        up[0] = cos_lat * cos_lon, up[1] = cos_lat * sin_lon, up[2] = sin_lat;

        auto half_side = [&](int k) {
            return greatest(cell.high[k] - centre[k], centre[k] - cell.low[k]) * RADIANS;
        };
        double lon = half_side(0), lat = half_side(1),
               widest = cos_degrees(clamped(0.0, cell.low[1], cell.high[1]));
        double turn = std::pow(std::sin(lon / 2), 2),
               haversine = std::pow(std::sin(lat / 2), 2) + cos_lat * widest * turn;
        radius = 2 * std::asin(root(least(haversine, 1.0))) * (1 + 1e-7) + 1e-15;
        double stretch = radius / std::sin(radius), bow = 2 * sin_lat * widest * turn;
        half_east = stretch * widest * std::sin(least(lon, PI / 2)) + 1e-15;
        south_edge = stretch * (least(bow, 0.0) - std::sin(lat)) - 1e-15;
        north_edge = stretch * (greatest(bow, 0.0) + std::sin(lat)) + 1e-15;
    }

    // The arc from the centre to a unit vector, and the direction in which it sets out.
    double arc_to(const double* point, double& eastward, double& northward) const {
        auto along = [&](const double* axis) {
            return axis[0] * point[0] + axis[1] * point[1] + axis[2] * point[2];
        };
        double x = along(east), y = along(north), across = root(x * x + y * y);
        eastward = across > 1e-100 ? x / across : 1;
        northward = across > 1e-100 ? y / across : 0;
        return std::atan2(across, along(up));
    }
};

class Geographic final : public Metric {
public:
    explicit Geographic(const MetricSpec& spec) : Metric(spec), columns{stored + UNIT, 4} {
        expect_shape(dim == 2 && stored == dim + weighted);
        squared = true;
        place_at = stored;
        width = stored + SCALE + 1;
        query_width = SCALE;
        position_width = 3;
        floor_width = 7;
    }

    const char* expand(double* row) const override {
        prepare(row, row + stored);
        row[stored + SCALE] = std::pow(weight(row) * EARTH_KM, 2);
        return nullptr;
    }

    void prepare(const double* given, double* point) const override {
        double lon = point[LON] = given[0] > 180    ? given[0] - 360
                                  : given[0] < -180 ? given[0] + 360
                                                    : given[0];
        if (std::abs(given[1]) == 90) lon = point[LON] = 0;
        point[LAT] = given[1];
        double ring = point[RING] = cos_degrees(given[1]);
        point[UNIT] = ring * std::cos(lon * RADIANS);
        point[UNIT + 1] = ring * std::sin(lon * RADIANS);
        point[UNIT + 2] = std::sin(given[1] * RADIANS);
    }

    double key(const double* query, const double* row) const override {
        const double* site = row + stored;
        double west = least(query[LON], site[LON]), east = greatest(query[LON], site[LON]);
        double turn = (east - west <= 180 ? east - west : (180 - east) + (180 + west)) * (RADIANS / 2);
        auto sin2 = [](double x) { return std::sin(x) * std::sin(x); };
        double rings = query[RING] * site[RING];
        double haversine = sin2((query[LAT] - site[LAT]) * (RADIANS / 2)) + rings * sin2(turn), arc;
        if (haversine < 0.5) {
            arc = 2 * std::asin(root(haversine));
        } else {  // measured from the antipode, which stays accurate
            arc = PI - 2 * std::asin(root(sin2((query[LAT] + site[LAT]) * (RADIANS / 2)) +
                                          rings * sin2(PI / 2 - turn)));
        }
        return arc * arc * site[SCALE];
    }

    void position(const double* row, double* out) const override { std::copy_n(row + stored + UNIT, 3, out); }

    void floors(const double* row, double* out) const override {
        box_floors(row + stored + UNIT, 3, out);
        out[6] = row[stored + SCALE];
    }

    void bounds(const double* summaries, const double* query, double* out) const override {
        for (int j = 0; j < FANOUT; j += DOUBLES) {
            auto gap = [&](int k) {
                return box_gap(summaries + k * FANOUT + j, summaries + (3 + k) * FANOUT + j, query[UNIT + k]);
            };
            store(out + j, squared_arc_floor(gap) * load(summaries + 6 * FANOUT + j));
        }
    }

    size_t block_doubles(int count) const override { return columns.doubles(count, width); }
    void fill(Block& block, const double* rows) const override { columns.fill(block, rows, width); }

    void scan(const Block& block, const double* query, Nearest& best) const override {
        auto lower = [&](int j) {
            return squared_arc_floor([&](int k) { return query[UNIT + k] - column_at(block, k, j); }) *
                   column_at(block, 3, j);
        };
        scan_bounded(block, best, lower, [&](int j) { return key(query, columns.row(block, j, width)); });
    }

    // Arcs are not convex, so the models are built on the chart, at the corners of its rectangle.
    // The chart never shortens an arc, which gives the upper model. Within a radius rho it stretches
    // none by more than rho / sin(rho), which gives the lower model of a near site. A far site takes
    // its tangent, lowered by the most that an arc can bend away from it.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        out.reset(4, sites.count, false);
        Chart chart(cell);
        double r = chart.radius, height = chart.north_edge - chart.south_edge;
        bool is_small = r < Chart::MAX_RADIUS;
        out.set_bends(
            0, is_small ? (chart.half_east * chart.half_east + 0.25 * height * height) * (1 + 1e-9) : 0);
        for (int j = 0; j < sites.count; j++) {
            double scale = sites[j][stored + SCALE], east, north,
                   arc = chart.arc_to(sites[j] + stored + UNIT, east, north);
            double rho = greatest(arc, r), sag = arc + r <= PI / 2 ? 0
                                                 : arc + r < 3.14  ? -0.5 * r * r / std::tan(arc + r)
                                                                   : INF;
            bool is_near = is_small && rho < 1.5 && arc * arc < 1.7 * r, is_smooth = is_small && sag < r;
            double shortening = is_near ? std::pow(std::sin(rho) / rho, 2) * (1 - 1e-9) : 0;
            for (int c = 0; c < 4; c++) {
                double x = c & 1 ? chart.half_east : -chart.half_east,
                       y = c & 2 ? chart.north_edge : chart.south_edge;
                double flat = std::pow(x - arc * east, 2) + std::pow(y - arc * north, 2);
                double lower = is_near     ? flat * shortening
                               : is_smooth ? arc * (arc * (1 - 1e-9) - 2 * (x * east + y * north + sag))
                                           : std::pow(greatest(arc - r, 0.0), 2) * (1 - 1e-9);
                out.upper(c)[j] = scale * ((is_small ? flat : std::pow(least(arc + r, PI), 2)) * (1 + 1e-9) +
                                           SQUARED_ERROR);
                out.lower(c)[j] = scale * (lower - SQUARED_ERROR);
            }
            out.upper_bend()[j] = is_small ? scale : 0;
            out.lower_bend()[j] = scale * shortening * (1 + 1e-12);
        }
    }

    bool covers(const Cell& cell, const double* row, const double* summary, double factor) const override {
        Chart chart(cell);
        double east, north, farthest = chart.arc_to(row + stored + UNIT, east, north) + chart.radius + 1e-14;
        auto gap = [&](int k) {
            return greatest(greatest(summary[k] - chart.up[k], summary[3 + k] + chart.up[k]), 0.0);
        };
        double nearest = root(squared_arc_floor(gap)) - chart.radius;
        return root(row[stored + SCALE]) * farthest < root(factor * summary[6]) * nearest;
    }

    double extent(const Cell& cell, int axis) const override {
        return Metric::extent(cell, axis) * (axis ? 1 : cos_degrees(clamped(0.0, cell.low[1], cell.high[1])));
    }

private:
    enum { LON, LAT, RING, UNIT, SCALE = UNIT + 3 };
    // Unit vectors are good to 2e-15, and (x - 2e-15)^2 >= x^2 (1 - 1e-9) - SQUARED_ERROR.
    static constexpr double SQUARED_ERROR = 1e-20;
    FilterColumns columns;

    // The first terms of the squared arc's series in the chord, all of which are positive.
    template <class Side>
    static auto squared_arc_floor(Side side) -> decltype(side(0)) {
        auto x = side(0), y = side(1), z = side(2);
        auto chord = greatest((x * x + y * y + z * z) * (1 - 2e-9) - SQUARED_ERROR, decltype(x){});
        return chord * (1 + chord * (1 / 12.0 + chord * (1 / 90.0 + chord * (1 / 560.0))));
    }
};

const Family geographic("geographic", Family::of<Geographic>);

}  // namespace
}  // namespace annstore
