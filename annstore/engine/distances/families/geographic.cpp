// Great-circle distances between (longitude, latitude) pairs in degrees. The key is not squared:
// beside a pole, and with a small weight, the square could underflow.
// Parameters: 1 if the latitude comes first; and the sphere's radius.
#include <cmath>

#include "distances/families/scan.hpp"
#include "numeric/sphere.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// A chord x errs by e, from its two unit vectors. To take that off without a root, use
// (x - e)^2 >= x^2 (1 - s) - e^2 / s, which holds for any share s. This one is about 1e-8.
constexpr double CHORD_SHARE = 0x1p-26;
constexpr double CHORD_ERROR = rounding(2 * UNIT_VECTOR_STEPS);
// Relative to a squared arc: twice the key's steps with its weight, and 16 for the series and the scale.
constexpr double SQUARED_ARC_ERROR = rounding(2 * (ARC_STEPS + 2) + 16);

// Two chords err by 2 e together. The same inequality turns that into the slack of a FlatForm, and leaves
// half of its relative 2^-42 for the steps of the squares and of the two arcs. An arc's error moves its chord
// by no greater a share.
constexpr double CHORD_SLACK = 4 * CHORD_ERROR * CHORD_ERROR * 0x1p44;

// `side(k)` is a chord's component. These are the first terms of the squared arc's series in the
// squared chord, all of which are positive.
template <class Side>
auto squared_arc_from_below(Side side) {
    auto squares = square(side(0)) + square(side(1)) + square(side(2));
    auto lowered = squares * (1 - CHORD_SHARE - SQUARED_ARC_ERROR) - square(CHORD_ERROR) / CHORD_SHARE;
    auto x = greatest(lowered, decltype(lowered){});
    return x * (1 + x * (1 / 12.0 + x * (1 / 90.0 + x * (1 / 560.0))));
}

// Models of one site's squared arc, at the corners of a chart's rectangle. The chart never shortens
// an arc, which gives the upper model. Within a radius rho it stretches none by more than
// rho / sin(rho), which gives the lower model of a near site. A far site takes its tangent, lowered
// by the most that an arc can sag below it. A chart that is not small gives only constants.
class ArcModel {
public:
    ArcModel(const Chart& chart, Bearing site) : chart(chart), site(site) {
        double rho = greatest(site.arc, chart.radius);
        bool is_near = chart.is_small() && rho < 1.5 && square(site.arc) < 1.7 * chart.radius;
        if (is_near) shortening = square(std::sin(rho) / rho);
        else if (chart.is_small()) sag = greatest_sag(site.arc + chart.radius);
    }

    double upper_bend() const { return chart.is_small() ? 1 : 0; }
    double lower_bend() const { return shortening; }

    double upper(double x, double y) const {
        double bound = chart.is_small() ? on_chart(x, y) : square(least(site.arc + chart.radius, PI));
        return bound + margin();
    }

    double lower(double x, double y) const {
        if (shortening > 0) return on_chart(x, y) * shortening - margin();
        if (sag < chart.radius)
            return site.arc * (site.arc - 2 * (x * site.east + y * site.north + sag)) - margin();
        return square(greatest(site.arc - chart.radius, 0.0)) - margin();
    }

private:
    const Chart& chart;
    const Bearing site;
    double shortening = 0;
    double sag = INF;

    double on_chart(double x, double y) const {
        return square(x - site.arc * site.east) + square(y - site.arc * site.north);
    }

    // The arc's second derivative is at least its cotangent, which is unbounded at the antipode.
    double greatest_sag(double farthest) const {
        if (farthest <= PI / 2) return 0;
        return farthest < 3.14 ? -0.5 * square(chart.radius) / std::tan(farthest) : INF;
    }

    // No corner is farther than arc + 2 radius from the site, and (d + e)^2 = d^2 + e (2 d + e).
    double margin() const { return CHART_ERROR * (2 * (site.arc + 2 * chart.radius) + CHART_ERROR); }
};

class Geographic final : public Geometry {
public:
    explicit Geographic(const DistanceSettings& settings)
        : Geometry(settings, Units::DISTANCE),
          longitude_axis(settings.parameters[0] != 0),
          radius(settings.parameters[1]) {
        expect_settings(dim == 2 && fields.width_before_cost() == dim + fields.is_weighted);
        fields.site_place = site_point;
        fields.query_width = SpherePoint::WIDTH;
        fields.position_width = 3;
        fields.weight_floor = {least_squared_scale, square(radius)};
        if (!fields.is_weighted)
            flat =
                FlatForm{3, false, query_vector, CHORD_SLACK, 1 / radius, FILTER_COLUMNS, fields.site_width};
    }

    const char* derive(MutableSite site) const override {
        SpherePoint::write(site.coordinate(longitude_axis), site.coordinate(1 - longitude_axis),
                           site[site_point]);
        site.at(squared_scale) = square(fields.weight(site) * radius);
        return nullptr;
    }

    void prepare(const double* input, MutableQuery query) const override {
        SpherePoint::write(input[longitude_axis], input[1 - longitude_axis], query.numbers);
    }

    double key(Query query, Site site) const override {
        return arc_between(query.numbers, site[site_point]) * (fields.weight(site) * radius);
    }

    size_t block_size(int count) const override { return blocks.size(count); }
    void fill(Block& block, SiteTable sites) const override { blocks.fill(block, sites); }

    // Where the squared limit underflows, the bound of any site within it is 0.
    void scan(const Block& block, Query query, Nearest& best) const override {
        auto lower_from = [&](int j) {
            auto side = [&](int k) {
                return query.at(query_vector, k) - blocks.at(block, j, site_vector, k);
            };
            return squared_arc_from_below(side) * blocks.at(block, j, squared_scale);
        };
        auto as_bound = [](double key) { return square(key); };
        blocks.scan(block, best, lower_from, as_bound, [&](Site site) { return key(query, site); });
    }

    void position(Site site, double* out) const override { std::copy_n(site[site_vector], 3, out); }

    void floors(Site site, MutableSummary out) const override {
        for (int k = 0; k < 3; k++) box.set_to_point(out, k, site.at(site_vector, k));
        out.at(least_squared_scale) = site.at(squared_scale);
    }

    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            auto side = [&](int k) { return box.gap(summaries, k, query.at(query_vector, k)); };
            return square_root(squared_arc_from_below(side) * summaries.at(least_squared_scale));
        });
    }

    // An arc is at most twice the tangent of its half, and at most pi.
    bool ceilings(SummaryColumns children, Extremes extremes, Query query, double* out) const override {
        for (int j = 0; j < FANOUT; j += LANES) {
            auto side = [&](int k) {
                return box.span(SummaryLanes(children, j), k, query.at(query_vector, k));
            };
            const Lanes squares = square(side(0)) + square(side(1)) + square(side(2));
            const Lanes chord = (square_root(squares) + CHORD_ERROR) * (1 + SQUARED_ARC_ERROR);
            const Lanes tangent =
                chord / square_root(greatest(1 - square(chord) / 4, splat(UNDERFLOW_ERROR)));
            const Lanes arc = least(tangent, splat(PI * (1 + SQUARED_ARC_ERROR)));
            store(out + j, arc * (greatest_weights(extremes, j) * radius));
        }
        return true;
    }

    // Arcs are not convex in degrees, so the models are built on the cell's chart, with phi = |y|^2 there.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        out.reset(cell.corners(), sites.count, Units::SQUARE);
        Chart chart(cell.low, cell.high);
        double gap = square(chart.half_width) + square(0.5 * (chart.north_edge - chart.south_edge));
        out.set_bends(0, chart.is_small() ? gap : 0);
        for (int j = 0; j < sites.count; j++) {
            ArcModel arc(chart, chart.bearing_of(sites[j][site_vector]));
            double scale = sites[j].at(squared_scale);
            for (int c = 0; c < out.corners; c++) {
                double x = c & 1 ? chart.half_width : -chart.half_width;
                double y = c & 2 ? chart.north_edge : chart.south_edge;
                out.upper(c)[j] = scale * arc.upper(x, y);
                out.lower(c)[j] = scale * arc.lower(x, y);
            }
            out.upper_bend()[j] = scale * arc.upper_bend();
            out.lower_bend()[j] = scale * arc.lower_bend();
        }
    }

    // The triangle inequality, through the cell's centre. The radius carries the margin.
    bool covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const override {
        Chart chart(cell.low, cell.high);
        double farthest = chart.bearing_of(site[site_vector]).arc + chart.radius;
        auto side = [&](int k) { return box.gap(summary, k, chart.up[k]); };
        double nearest = square_root(squared_arc_from_below(side)) - chart.radius;
        return square_root(site.at(squared_scale)) * farthest + handicap <
               factor * square_root(summary.at(least_squared_scale)) * nearest;
    }

    bool has_rims() const override { return !fields.is_weighted; }
    std::optional<CutMetric> cut_metric() const override {
        if (!has_rims()) return std::nullopt;
        return CutMetric{2, site_vector};
    }

    // No arc is over 180 degrees, wherever the cell is. A box that reaches a pole or the date line is
    // refused.
    std::optional<Cell> box_around(const Cell& core, const Cell&) const override {
        constexpr double MAX_LATITUDE = 85;
        const double margin = greatest(greatest(extent(core, 0), extent(core, 1)) / 4, 360 * LEAST_RIM_DEPTH);
        Cell box = core;
        box.low[1] -= margin;
        box.high[1] += margin;
        const double latitude = greatest(-box.low[1], box.high[1]);
        if (latitude > MAX_LATITUDE) return std::nullopt;
        box.low[0] -= margin / cos_degrees(latitude);
        box.high[0] += margin / cos_degrees(latitude);
        if (box.low[0] <= -180 || box.high[0] >= 180) return std::nullopt;
        return box;
    }

    int cost_of_a_term() const override { return 12; }

    double extent(const Cell& cell, int axis) const override {
        double widest_ring = cos_degrees(clamped(0.0, cell.low[1], cell.high[1]));
        return axis == 0 ? cell.side(0) * widest_ring : cell.side(1);
    }

private:
    static constexpr int FILTER_COLUMNS = 4;  // the unit vector and the squared scale
    const int longitude_axis;  // of sites and queries as given. Places and cells have the longitude first
    const double radius;
    const SiteField site_point = fields.add_to_site(SpherePoint::WIDTH);
    const SiteField site_vector{site_point.first + SpherePoint::UNIT_VECTOR};
    const SiteField squared_scale = fields.add_to_site(1);
    const QueryField query_vector{SpherePoint::UNIT_VECTOR};
    const BoxField box = fields.add_box(3);
    const SummaryField least_squared_scale = fields.add_floors(1);
    const FilteredBlocks blocks{site_vector, FILTER_COLUMNS, fields.site_width};
};

}  // namespace

std::unique_ptr<Geometry> make_geographic(const DistanceSettings& settings) {
    expect_settings(settings.parameters.size() == 2 && settings.parameters[1] > 0);
    return std::make_unique<Geographic>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
