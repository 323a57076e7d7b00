// Any distance, plus a cost for each site. The key is the sum.
#include "distances/families/scan.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// Relative to a cost, or to its root. The depth that multiplies it may lie off the cell, and the cost then
// takes up to 5 steps in the formulas below, besides those of any model.
constexpr double COST_ERROR = rounding(PROJECTION_STEPS + 5 + DROP_STEPS + separable_steps(MAX_CELL_DIM));

// Relative to the largest value of a model of a squared sum. The slope takes 4 steps, the product and the sum
// 2, a constant 6, and the ends of the chord 2 each. The reported sum takes 1, which squaring doubles.
constexpr double SQUARED_SUM_ERROR = rounding(18 + DROP_STEPS + separable_steps(MAX_CELL_DIM));

// Models of distances gain a constant or, beyond the cube, the constant times the depth.
void add_to_distances(const Cell& cell, Lanes costs, int j, Models& models) {
    for (int c = 0; c < models.heights(); c++) {
        double* upper = models.upper_height(c) + j;
        double* lower = models.lower_height(c) + j;
        const Lanes added = costs * cell.depth_of_corner(c);
        store(upper, load(upper) + added * (1 + COST_ERROR));
        store(lower, load(lower) + added * (1 - COST_ERROR));
    }
}

// The root of the sum is the length of (value, depth * root of the cost). That is convex and rises with the
// value, and it is at least the pair's product with any unit vector. These models have no bends.
void add_to_roots(const Cell& cell, Lanes costs, int j, Models& models) {
    const Lanes roots = square_root(costs);
    auto length = [](Lanes a, Lanes b) {
        return square_root(square(a) + square(b) + UNDERFLOW_ERROR) * (1 + COST_ERROR);
    };
    Lanes along_value{};
    Lanes along_cost{};
    for (int c = 0; c < models.corners; c++) {
        along_value += load(models.lower(c) + j);
        along_cost += roots * cell.depth_of_corner(c);
    }
    along_value = greatest(along_value, Lanes{});
    const Lanes inverse = 1 / length(along_value, along_cost);
    for (int c = 0; c < models.corners; c++) {
        const Lanes own = roots * cell.depth_of_corner(c);
        store(models.upper(c) + j, length(load(models.upper(c) + j), own));
        store(models.lower(c) + j,
              along_value * inverse * load(models.lower(c) + j) + along_cost * inverse * own);
    }
}

struct Range {
    Lanes lowest;
    Lanes highest;
};

// Over the whole cell, as the test that drops would find it. Models of squares have no tilt.
Range range_of(Models& models, int j) {
    const Lanes bend = load(models.lower_bend() + j);
    if (models.is_separable) {
        Lanes swing{};
        for (int k = 0; k < models.axes; k++) swing += magnitude(load(models.slope(k) + j));
        return {load(models.lower_mean() + j) - swing - bend * models.mean_gap,
                load(models.upper_mean() + j) + swing};
    }
    Range range{splat(INF), Lanes{}};
    for (int c = 0; c < models.corners; c++) {
        range.lowest = least(load(models.lower(c) + j) - bend * models.gap[c], range.lowest);
        range.highest = greatest(load(models.upper(c) + j), range.highest);
    }
    return range;
}

// (root(F) + c)^2 is concave in F. So for root(F) from `near` to `far` it lies above its chord, and below its
// tangent at the middle, which has the same slope. The models of F then only need scaling and shifting.
void add_to_squares(Lanes costs, int j, Models& models) {
    constexpr double LEAST_SHARE_OF_COST = 0x1p-60;  // which keeps the slope in range
    const Range range = range_of(models, j);
    const Lanes near = square_root(greatest(range.lowest, Lanes{}));
    const Lanes far = greatest(square_root(range.highest + UNDERFLOW_ERROR), costs * LEAST_SHARE_OF_COST);
    const Lanes middle = 0.5 * (near + far);
    const Lanes slope = 1 + costs / middle;
    const Lanes above = costs * (middle + costs);
    const Lanes below = costs * (near * (far / middle) + costs);
    const Lanes margin = SQUARED_SUM_ERROR * (slope * square(far) + above) + UNDERFLOW_ERROR;

    auto transform = [&](double* column, Lanes shift) {
        store(column + j, slope * load(column + j) + shift);
    };
    transform(models.upper_bend(), Lanes{});
    transform(models.lower_bend(), Lanes{});
    for (int k = 0; models.is_separable && k < models.axes; k++) transform(models.slope(k), Lanes{});
    for (int c = 0; c < models.heights(); c++) {
        transform(models.upper_height(c), above + margin);
        transform(models.lower_height(c), below - margin);
    }
}

// A summary is the least cost and then the plain distance's. A block is the plain distance's, a column of
// costs, and the least of them.
class WithCosts final : public Geometry {
public:
    WithCosts(const DistanceSettings& settings, std::unique_ptr<Geometry> given)
        : Geometry(settings, Units::DISTANCE), plain(std::move(given)) {
        fields = plain->layout();
        fields.floor_width++;
        for (int k = 0; k < dim; k++) axis_units[k] = plain->axis_unit(k);
    }

    const char* derive(MutableSite site) const override { return plain->derive(site); }
    const char* fault_of(const double* point) const override { return plain->fault_of(point); }
    void prepare(const double* input, MutableQuery query) const override { plain->prepare(input, query); }
    double key(Query query, Site site) const override { return plain->distance(query, site) + site.at(cost); }

    size_t block_size(int count) const override {
        return plain->block_size(count) + column_stride(count) + 1;
    }

    void fill(Block& block, SiteTable sites) const override {
        plain->fill(block, sites);
        const Block costs{block.count, column_stride(block.count), costs_of(block)};
        fill_columns(costs, sites, cost, 1, 0);
        costs.data[costs.stride] = *std::min_element(costs.data, costs.data + costs.count);
    }

    void scan(const Block& block, Query query, Nearest& best) const override {
        const double* column = costs_of(block);
        const LeafCosts costs{column, column[column_stride(block.count)], plain->key_units()};
        best.costs = &costs;
        plain->scan(block, query, best);
        best.costs = nullptr;
    }

    void position(Site site, double* out) const override { plain->position(site, out); }

    void floors(Site site, MutableSummary out) const override {
        out.at(LEAST_COST) = site.at(cost);
        plain->floors(site, {out.numbers + 1});
    }

    // No margin is needed: these are the steps of the key on smaller numbers, and rounding is monotone.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        plain->bounds({children.numbers + FANOUT}, query, out);
        for (int j = 0; j < FANOUT; j += LANES) {
            const Lanes own = distance_of(plain->key_units(), load(out + j));
            store(out + j, own + SummaryLanes(children, j).at(LEAST_COST));
        }
    }

    // Likewise, on larger numbers.
    bool ceilings(SummaryColumns children, Extremes extremes, Query query, double* out) const override {
        if (!plain->ceilings({children.numbers + FANOUT}, extremes, query, out)) return false;
        for (int j = 0; j < FANOUT; j += LANES)
            store(out + j, distance_of(plain->key_units(), load(out + j)) + load(extremes.costs + j));
        return true;
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        plain->model(cell, sites, out);
        assert(out.units != Units::SQUARE || !cell.is_outside());
        for (int j = 0; j < sites.count; j += LANES) {
            const Lanes costs = SiteLanes(sites, j).at(cost);
            if (out.units == Units::DISTANCE) add_to_distances(cell, costs, j, out);
            else if (out.units == Units::SQUARE_ROOT) add_to_roots(cell, costs, j, out);
            else add_to_squares(costs, j, out);
        }
    }

    bool covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const override {
        handicap += site.at(cost) * (1 + COST_ERROR) - factor * summary.at(LEAST_COST) * (1 - COST_ERROR);
        return plain->covers(cell, site, {summary.numbers + 1}, factor, handicap);
    }

    double least_exact_depth() const override { return plain->least_exact_depth(); }
    int cost_of_a_term() const override { return plain->cost_of_a_term() + 1; }
    double extent(const Cell& cell, int axis) const override { return plain->extent(cell, axis); }
    double middle(double low, double high) const override { return plain->middle(low, high); }
    void place_to_point(double* place) const override { plain->place_to_point(place); }

private:
    static constexpr SummaryField LEAST_COST{0};
    const std::unique_ptr<const Geometry> plain;
    const SiteField cost = fields.cost_field();

    double* costs_of(const Block& block) const { return block.data + plain->block_size(block.count); }
};

}  // namespace

std::unique_ptr<Geometry> add_costs(const DistanceSettings& settings, std::unique_ptr<Geometry> plain) {
    return std::make_unique<WithCosts>(settings, std::move(plain));
}

}  // namespace annstore::ANNSTORE_LEVEL
