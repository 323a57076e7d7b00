// A convex body that the caller defines, known here by a table over the faces of the unit cube.
//
// Each face is a grid. A table holds the gradient at the centre of each square, then (if there
// are to be upper bounds) the value at each vertex, then a floor: value(v) >= floor * max|v|.
// Keys are lower bounds, and the caller evaluates the sites that they select. They are not squared,
// since the limits on a body, a weight and a coordinate together would let a square underflow.
// Parameters: squares a side, whether there are values, the curvature bound, the relative error that
// the caller's checks allow, the shared table.
// Without a shared table, each site stores its own, last but for a cost.
#include <cmath>

#include "distances/families/scaling.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

constexpr size_t TABLE_AT = 4;  // among the parameters
constexpr double MAX_TOLERANCE = 1e-6;
constexpr double MAX_SQUARES = 1e6;  // on one face

// With more numbers than this among a site's gradients, trying them all costs more than the caller's
// function.
constexpr int MAX_TRIED = 512;

// The tolerance counts twice: a tangent may be that far above the value where it was tabulated, and the value
// that much lower at another point of the ray. Reading the table takes a few hundred steps more.
double function_steps(const DistanceSettings& settings) {
    return 2 * settings.parameters[3] / rounding(1) + 1000;
}

// Where the ray through v leaves the cube.
struct Exit {
    int face;
    double length;           // max|v|
    int square[MAX_DIM];     // along each of the face's axes
    double within[MAX_DIM];  // and how far across that square, from 0 to 1
};

class Gauge : public Scaling {
public:
    explicit Gauge(const DistanceSettings& settings)
        : Scaling(settings, {function_steps(settings), function_steps(settings)}, Units::DISTANCE),
          side(int(settings.parameters[0])),
          has_values(settings.parameters[1] != 0),
          unit_curvature(settings.parameters[2]),
          function_error(rounding(function_steps(settings))),
          shared(settings.parameters.begin() + TABLE_AT, settings.parameters.end()) {
        if (shared.empty()) {
            expect_settings(own_table.first >= fields.after_weight().first);
            own_largest = fields.add_to_site(1);
        } else {
            expect_settings(shared.size() == size_t(table_width));
            shared_largest = largest_value(shared.data());
        }
    }

    const char* derive(MutableSite site) const override {
        if (shared.empty()) site.at(own_largest) = largest_value(site[own_table]);
        return shared.empty() && floor_of(site[own_table]) < 0 ? "the gauge is negative" : nullptr;
    }

    double value_from_below(Site site, const double* v) const override {
        Exit exit;
        if (!find_exit(v, exit)) return 0;
        const double* table = table_of(site);
        const double tangent = lowered_tangent(gradient_at(table, exit), v);
        return fields.weight(site) * greatest(tangent, lowered(floor_of(table)) * exit.length);
    }

    // v is a mixture of its square's vertices, so convexity bounds it by the same mixture of values.
    double value(Site site, const double* v) const override {
        Exit exit;
        if (!find_exit(v, exit)) return 0;
        if (!has_values) return INF;
        const double* values = values_of(table_of(site)) + size_t(exit.face) * vertices;
        double sum = 0;
        for (int corner = 0; corner < 1 << (dim - 1); corner++) {
            double share = 1;
            int vertex = 0;
            for (int k = 0; k < dim - 1; k++) {
                int step = corner >> k & 1;
                share *= step ? exit.within[k] : 1 - exit.within[k];
                vertex = vertex * (side + 1) + exit.square[k] + step;
            }
            sum += share * values[vertex];
        }
        return fields.weight(site) * sum * exit.length;
    }

    void support(Site site, const double* v, double* g) const override {
        tabulated_support(table_of(site), v, fields.weight(site), g);
    }

    // By convexity no point of the cube has a larger value than every vertex.
    double stretch(Site site, int) const override {
        return fields.weight(site) * (shared.empty() ? site.at(own_largest) : shared_largest);
    }

    // The reference is the shared body, or else the l-infinity norm.
    double squared_gain(Site site) const override {
        return square(fields.weight(site) * (shared.empty() ? floor_of(table_of(site)) : 1));
    }

    void reference_support(const double* v, double* g) const override {
        if (!shared.empty()) return tabulated_support(shared.data(), v, 1, g);
        Exit exit;
        std::fill_n(g, dim, 0.0);
        if (find_exit(v, exit)) g[exit.face / 2] = exit.face & 1 ? 1 : -1;
    }

    // These bound the true distances, which is all that a key does either.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        for (int j = 0; j < FANOUT; j++) out[j] = bound({children.numbers + j}, query);
    }

    // `paraboloid` moves to a tabulated ray, so the bound must hold that much nearer the site.
    double curvature(Site site, double near, double far) const override {
        double nearest = near - far * square_root(dim - 1.0) / side;
        return nearest > 0 ? fields.weight(site) * unit_curvature / nearest : INF;
    }

    // It touches at the nearest point of the square's central ray, where value and gradient are known.
    double paraboloid(Site site, const double* v, double bend, double* gradient) const override {
        Exit exit;
        support(site, v, gradient);
        if (!find_exit(v, exit)) return INF;
        double ray[MAX_CELL_DIM];
        central_ray(exit, ray);
        double along = 0;
        for (int k = 0; k < dim; k++) along += ray[k] * v[k];
        along /= sum_of_squares(ray, dim);
        double height = 0;
        for (int k = 0; k < dim; k++) {
            double offset = v[k] - ray[k] * along;
            height += gradient[k] * v[k] + 0.5 * bend * square(offset);
            gradient[k] += bend * offset;
        }
        return height;
    }

    double scan_cost() const override { return 16; }

protected:
    const int side;
    const bool has_values;
    const double unit_curvature;
    const double function_error;
    const std::vector<double> shared;
    const int squares = int(std::pow(side, dim - 1));
    const int vertices = has_values ? int(std::pow(side + 1, dim - 1)) : 0;
    const int table_width = 2 * dim * (squares * dim + vertices) + 1;
    const SiteField own_table{fields.width_before_cost() - table_width};
    SiteField own_largest;
    double shared_largest = 0;

    // One child's column of a branch's summaries.
    struct ChildSummary {
        const double* numbers;
        double at(SummaryField field, int index = 0) const {
            return numbers[size_t(field.first + index) * FANOUT];
        }
    };

    template <class T>
    T lowered(T term) const {
        return term - function_error * magnitude(term);
    }

    double lowered_tangent(const double* g, const double* v) const {
        double tangent = 0;
        for (int k = 0; k < dim; k++) tangent += lowered(g[k] * v[k]);
        return tangent;
    }

    const double* table_of(Site site) const { return shared.empty() ? site[own_table] : shared.data(); }
    const double* values_of(const double* table) const { return table + size_t(2 * dim) * squares * dim; }
    double floor_of(const double* table) const { return table[table_width - 1]; }

    double largest_value(const double* table) const {
        const double* values = values_of(table);
        return has_values ? *std::max_element(values, values + size_t(2 * dim) * vertices) : INF;
    }

    // The reference's tangent at the nearest point of the box, at the corner where it is least.
    double bound(ChildSummary summary, Query query) const {
        double v[MAX_DIM];
        double g[MAX_DIM];
        auto from_high = [&](int k) { return query.coordinate(k) - box.high(summary, k); };
        auto from_low = [&](int k) { return query.coordinate(k) - box.low(summary, k); };
        double longest = 0;
        v[0] = 0;  // the compiler cannot see that dim is at least 1
        for (int k = 0; k < dim; k++) {
            v[k] = clamped(0.0, from_high(k), from_low(k));
            longest = greatest(longest, magnitude(v[k]));
        }
        reference_support(v, g);
        double tangent = 0;
        for (int k = 0; k < dim; k++) tangent += lowered(least(g[k] * from_high(k), g[k] * from_low(k)));
        double by_floor = shared.empty() ? 0 : lowered(floor_of(shared.data())) * longest;
        return greatest(tangent, by_floor) * square_root(summary.at(least_squared_gain));
    }

    // False at the origin.
    bool find_exit(const double* v, Exit& exit) const {
        int axis = 0;
        for (int k = 1; k < dim; k++)
            if (std::abs(v[k]) > std::abs(v[axis])) axis = k;
        exit.length = std::abs(v[axis]);
        exit.face = 2 * axis + (v[axis] > 0);
        if (!(exit.length > 0)) return false;
        for (int n = 0; n < dim - 1; n++) {
            double across = v[n < axis ? n : n + 1] / exit.length;
            double at = clamped((across + 1) * 0.5, 0.0, 1.0) * side;
            exit.square[n] = least(int(at), side - 1);
            exit.within[n] = at - exit.square[n];
        }
        return true;
    }

    void central_ray(const Exit& exit, double* ray) const {
        int axis = exit.face / 2;
        ray[axis] = exit.face & 1 ? 1 : -1;
        for (int n = 0; n < dim - 1; n++) ray[n < axis ? n : n + 1] = (2 * exit.square[n] + 1.0) / side - 1;
    }

    const double* gradient_at(const double* table, const Exit& exit) const {
        int index = exit.face;
        for (int n = 0; n < dim - 1; n++) index = index * side + exit.square[n];
        return table + size_t(index) * dim;
    }

    void tabulated_support(const double* table, const double* v, double scale, double* g) const {
        Exit exit;
        const double* found = find_exit(v, exit) ? gradient_at(table, exit) : nullptr;
        for (int k = 0; k < dim; k++) g[k] = found ? scale * found[k] : 0;
    }
};

// A body for each site. Such tables are coarse, so a thin body's tangent for one square may be far below its
// value there, or negative. Every tangent is a lower bound everywhere, and the key takes the highest.
class GaugePerSite final : public Gauge {
public:
    using Gauge::Gauge;

    const char* derive(MutableSite site) const override {
        copy_numbers(site.numbers, dim, site[scanned]);
        site.at(scanned, dim) = fields.weight(site) * lowered(floor_of(site[own_table]));
        return Gauge::derive(site);
    }

    double key(Query query, Site site) const override { return key_if_within(query, site, INF); }

    size_t block_size(int count) const override { return filtered.size(count); }
    void fill(Block& block, SiteTable sites) const override { filtered.fill(block, sites); }

    // The floor passes over most sites without reading their tables.
    void scan(const Block& block, Query query, Nearest& best) const override {
        auto by_floor_from = [&](int j) {
            Lanes length{};
            for (int k = 0; k < dim; k++)
                length = greatest(length, magnitude(query.coordinate(k) - column_at(block, k, j)));
            return column_at(block, dim, j) * length;
        };
        filtered.scan(block, best, by_floor_from, AS_KEY,
                      [&](Site site) { return key_if_within(query, site, best.limit()); });
    }

private:
    const SiteField scanned = fields.add_to_site(dim + 1);  // the coordinates, and the weighted floor
    const FilteredBlocks filtered{scanned, dim + 1, fields.site_width};
    const int tangents = 2 * dim * squares;

    // The key, or else a number above the limit, if the key is.
    double key_if_within(Query query, Site site, double limit) const {
        double v[MAX_DIM];
        v[0] = 0;  // the compiler cannot see that dim is at least 1
        for (int k = 0; k < dim; k++) v[k] = query.coordinate(k) - site.coordinate(k);
        Exit exit;
        if (!find_exit(v, exit)) return 0;
        const double* table = site[own_table];
        const double by_square = fields.weight(site) * lowered_tangent(gradient_at(table, exit), v);
        const double quick = greatest(by_square, site.at(scanned, dim) * exit.length);
        if (quick > limit || tangents * dim > MAX_TRIED) return quick;
        return greatest(quick, fields.weight(site) * lowered_tangent(highest_tangent(table, v), v));
    }

    const double* highest_tangent(const double* table, const double* v) const {
        const double* found = table;
        double highest = 0;
        for (const double* g = table; g < table + ptrdiff_t(tangents) * dim; g += dim) {
            double height = 0;
            for (int k = 0; k < dim; k++) height += g[k] * v[k];
            found = height > highest ? g : found;
            highest = greatest(height, highest);
        }
        return found;
    }
};

// One body in the plane, for lanes of sites. Each formula takes the steps of its namesake above.
class PlanarGauge final : public Gauge {
public:
    using Gauge::Gauge;

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        model_by_tangents(cell, sites, out,
                          [&](const SiteLanes& lanes) { return Body{*this, fields.weight(lanes)}; });
    }

    size_t block_size(int count) const override {
        return size_t(column_stride(count)) * fields.after_weight().first;
    }

    void fill(Block& block, SiteTable sites) const override {
        block.stride = column_stride(block.count);
        fill_columns(block, sites, {}, fields.after_weight().first, 0);
    }

    void scan(const Block& block, Query query, Nearest& best) const override {
        scan_keys(block, best, [&](int j) {
            const Lanes v[] = {query.coordinate(0) - column_at(block, 0, j),
                               query.coordinate(1) - column_at(block, 1, j)};
            return Body{*this, fields.is_weighted ? column_at(block, 2, j) : splat(1.0)}.value_from_below(v);
        });
    }

private:
    struct Exits {
        Lanes length;
        Lanes within;
        Indices face;
        Indices square;

        Exits(const Lanes* v, int side) {
            const auto is_steep = magnitude(v[1]) > magnitude(v[0]);
            const Lanes along = is_steep ? v[1] : v[0];
            length = magnitude(along);
            const Lanes across = (is_steep ? v[0] : v[1]) / (length > 0 ? length : splat(1.0));
            const Lanes at = clamped((across + 1) * 0.5, Lanes{}, splat(1.0)) * side;
            face = truncated((is_steep ? splat(2.0) : Lanes{}) + (along > 0 ? splat(1.0) : Lanes{}));
            square = truncated(least(at, splat(side - 1.0)));
            within = at - __builtin_convertvector(square, Lanes);
        }
    };

    // At the origin any square's gradient is a support, and the length makes the values 0.
    struct Body {
        const PlanarGauge& gauge;
        Lanes weights;

        Lanes stretch(int) const { return weights * gauge.shared_largest; }

        Lanes value(const Lanes* v) const {
            const Exits exits(v, gauge.side);
            const double* values = gauge.values_of(gauge.shared.data());
            const Indices vertex = exits.face * gauge.vertices + exits.square;
            const Lanes sum =
                (1 - exits.within) * look_up(values, vertex) + exits.within * look_up(values + 1, vertex);
            return weights * sum * exits.length;
        }

        Lanes value_from_below(const Lanes* v) const {
            const Exits exits(v, gauge.side);
            const Lanes tangent =
                gauge.lowered(slope(exits, 0) * v[0]) + gauge.lowered(slope(exits, 1) * v[1]);
            return weights *
                   greatest(tangent, gauge.lowered(gauge.floor_of(gauge.shared.data())) * exits.length);
        }

        void support(const Lanes* v, Lanes* g) const {
            const Exits exits(v, gauge.side);
            for (int k = 0; k < 2; k++) g[k] = weights * slope(exits, k);
        }

        Lanes slope(const Exits& exits, int axis) const {
            return look_up(gauge.shared.data() + axis, 2 * (exits.face * gauge.side + exits.square));
        }
    };
};

}  // namespace

std::unique_ptr<Geometry> make_gauge(const DistanceSettings& settings) {
    const std::vector<double>& given = settings.parameters;
    expect_settings(given.size() >= TABLE_AT && given[0] >= 1 && given[0] <= MAX_SQUARES);
    expect_settings(given[3] >= 0 && given[3] <= MAX_TOLERANCE);
    expect_settings(std::pow(given[0], settings.dim - 1) <= MAX_SQUARES);
    expect_settings(given[1] == 0 || settings.dim <= MAX_CELL_DIM);
    if (given.size() == TABLE_AT) return std::make_unique<GaugePerSite>(settings);
    if (settings.dim == 2 && given[1] != 0) return std::make_unique<PlanarGauge>(settings);
    return std::make_unique<Gauge>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
