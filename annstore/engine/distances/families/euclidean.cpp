// The Euclidean distance and its square, with or without weights. The key is scale * |v|^2.
#include "distances/families/lifting.hpp"
#include "distances/families/scaling.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// A difference takes 1 step, its square 3, the sum dim - 1 more, and the scale 2.
int euclidean_key_steps(int dim) { return dim + 4; }

// Exact queries use the diagram up to 16 radii from the centre of the cube.
constexpr double LEAST_EXACT_DEPTH = 1.0 / 16;

class Euclidean : public Scaling {
public:
    explicit Euclidean(const DistanceSettings& settings)
        : Euclidean(settings, euclidean_key_steps(settings.dim), settings.family == "sqeuclidean") {}

    double key(Query query, Site site) const final {
        double sum = 0;
        for (int k = 0; k < dim; k++) sum += square(query.coordinate(k) - site.coordinate(k));
        return sum * scale(site);
    }

    double value(Site site, const double* v) const final {
        return square_root(sum_of_squares(v, dim) * scale(site));
    }
    double stretch(Site site, int) const final { return square_root(scale(site)); }
    double squared_gain(Site site) const final { return scale(site); }

    void support(Site site, const double* v, double* g) const final {
        reference_support(v, g);
        double gain = square_root(scale(site));
        for (int k = 0; k < dim; k++) g[k] *= gain;
    }

    double curvature(Site site, double near, double) const final { return square_root(scale(site)) / near; }

    // No margin is needed: these are the steps of the key on smaller numbers, and rounding is monotone.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out,
                   [&](const SummaryLanes& summaries) { return squared_distance_to_box(summaries, query); });
    }

    // Likewise, on larger numbers.
    bool ceilings(SummaryColumns children, Extremes extremes, Query query, double* out) const final {
        for (int j = 0; j < FANOUT; j += LANES) {
            Lanes sum{};
            for (int k = 0; k < dim; k++)
                sum += square(box.span(SummaryLanes(children, j), k, query.coordinate(k)));
            store(out + j, sum * scale_of(greatest_weights(extremes, j)));
        }
        return true;
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        if (cell.is_outside()) return model_outside(cell, sites, out);
        model_inside(dim, cell, sites, out);
    }

    double least_exact_depth() const final {
        return fields.is_weighted || !lifts_outside() ? 0 : LEAST_EXACT_DEPTH;
    }
    int cost_of_a_term() const final { return 1; }
    bool has_rims() const final { return !fields.is_weighted; }
    std::optional<CutMetric> cut_metric() const final {
        if (dim != 2 || !has_rims()) return std::nullopt;
        return CutMetric{2};
    }

protected:
    template <class T>
    T scale_of(T weight) const {
        return units_of_key == Units::SQUARE ? square(weight) : weight;
    }
    double scale(Site site) const { return scale_of(fields.weight(site)); }

    // The exact lifting: a key is scale * |x|^2 plus a plane. `Axes` is an int, or a constant.
    template <class Axes>
    void model_inside(Axes axes, const Cell& cell, const Selection& sites, Models& out) const {
        out.reset_separable(axes, sites.count, units_of_key);
        out.mean_gap = 0;
        for (int k = 0; k < axes; k++) out.mean_gap += 0.25 * square(cell.side(k));
        double* upper = out.upper_mean();
        double* lower = out.lower_mean();
        double* slopes = out.slope(0);
        double* upper_bend = out.upper_bend();
        double* lower_bend = out.lower_bend();
        const size_t stride = out.stride;
        for (int j = 0; j < sites.count; j += LANES) {
            SiteLanes lanes(sites, j);
            Lanes scales = scale_of(fields.weight(lanes));
            Lanes halves = 0.5 * scales;
            Lanes sum{};
            for (int k = 0; k < axes; k++) {
                Lanes at_low = square(cell.low[k] - lanes.coordinate(k));
                Lanes at_high = square(cell.high[k] - lanes.coordinate(k));
                sum += at_high + at_low;
                store(slopes + k * stride + j, (at_high - at_low) * halves);
            }
            store(upper + j, sum * (halves * (1 + inside_error)));
            store(lower + j, sum * (halves * (1 - inside_error)));
            store(upper_bend + j, scales);
            store(lower_bend + j, scales);
        }
    }

    void model_outside(const Cell& cell, const Selection& sites, Models& out) const;

private:
    // Lanes of sites, for model_by_tangents. Each formula takes the steps of its namesake above.
    struct Body {
        int dim;
        Lanes scales;

        Lanes stretch(int) const { return square_root(scales); }
        Lanes value(const Lanes* v) const { return square_root(squares(v) * scales); }
        void support(const Lanes* v, Lanes* g) const {
            const Lanes slope = square_root(scales) / square_root(squares(v) + UNDERFLOW_ERROR);
            for (int k = 0; k < dim; k++) g[k] = v[k] * slope;
        }
        Lanes squares(const Lanes* v) const {
            Lanes sum{};
            for (int k = 0; k < dim; k++) sum += square(v[k]);
            return sum;
        }
    };

    // Beyond the cube, a cost can be added to the lifting of a key only if the key is the distance.
    bool lifts_outside() const { return !fields.has_costs || units_of_key == Units::DISTANCE; }

    // Relative to a key. The model takes the key's steps, and so does the key that it encloses. The
    // gap takes dim + 3: the margin's own curvature outweighs that error. No key is over twice the mean.
    const double inside_error =
        rounding(2 * (2 * euclidean_key_steps(dim) + (dim + 3) + DROP_STEPS + separable_steps(dim)));
    // Relative to `size` in model_outside. The key takes its steps, the model dim + 10 (U and P are
    // rounded and then squared), and a query that lies off the cell moves the square by twice its steps.
    const double outside_error =
        rounding(euclidean_key_steps(dim) + (dim + 10) + 2 * PROJECTION_STEPS + DROP_STEPS);

    Euclidean(const DistanceSettings& settings, double steps, bool is_square)
        : Scaling(settings, {steps, steps}, is_square ? Units::DISTANCE : Units::SQUARE,
                  is_square ? Units::SQUARE_ROOT : Units::DISTANCE) {
        expect_settings(fields.width_before_cost() == dim + fields.is_weighted);
        fields.weight_floor = {least_squared_gain};
    }
};

// With U on the cube and P the site, both from the cube's centre,
//     t * key / scale = |U - t P|^2 / t = |U - t A|^2 / t + <A - P, 2 U - t (A + P)>
// for any point A, taken within the cell. The first term is phi and the second is a plane, so the
// lifting is exact here too. Without weights phi is common to all sites, and is left out.
void Euclidean::model_outside(const Cell& cell, const Selection& sites, Models& out) const {
    const int depth_axis = cell.depth_axis();
    const double least_depth = greatest(cell.low[depth_axis], least_exact_depth());
    if (least_depth == 0 || !lifts_outside())  // at depth 0, phi is infinite
        return model_by_tangents(cell, sites, out, [&](const SiteLanes& lanes) {
            return Body{dim, scale_of(fields.weight(lanes))};
        });

    out.reset(cell.corners(), sites.count, units_of_key);
    out.is_relative = !fields.is_weighted;
    const double* origin = cell.frame->centre;
    double point[MAX_CELL_DIM];
    double anchor[MAX_CELL_DIM];
    cell.centre(point);
    cell.displacement(point, origin, anchor);
    double anchor_depth = cell.low[depth_axis] > 0 ? point[depth_axis] : cell.high[depth_axis];
    for (int k = 0; k < dim; k++) anchor[k] /= anchor_depth;

    double on_cube[MAX_CORNERS][MAX_CELL_DIM];
    double depths[MAX_CORNERS];
    double phi_sizes[MAX_CORNERS];
    for (int c = 0; c < out.corners; c++) {
        cell.corner(c, point);
        cell.displacement(point, origin, on_cube[c]);
        depths[c] = point[depth_axis];
        phi_sizes[c] = sum_of_squares(on_cube[c], dim) / least_depth;
        out.gap[c] = 0;
        if (out.is_relative) continue;
        for (int k = 0; k < dim; k++) out.gap[c] += square(on_cube[c][k] - depths[c] * anchor[k]) / depths[c];
    }
    for (int j = 0; j < sites.count; j += LANES) {
        SiteLanes lanes(sites, j);
        Lanes scales = scale_of(fields.weight(lanes));
        Lanes site[MAX_CELL_DIM];
        for (int k = 0; k < dim; k++) site[k] = lanes.coordinate(k) - origin[k];
        for (int c = 0; c < out.corners; c++) {
            Lanes height = splat(out.gap[c]);
            Lanes size = splat(phi_sizes[c]);
            for (int k = 0; k < dim; k++) {
                height += (anchor[k] - site[k]) * (2 * on_cube[c][k] - depths[c] * (anchor[k] + site[k]));
                Lanes span = magnitude(anchor[k]) + magnitude(site[k]);
                size += span * (2 * magnitude(on_cube[c][k]) + depths[c] * span);
            }
            store(out.upper(c) + j, scales * (height + outside_error * size));
            store(out.lower(c) + j, scales * (height - outside_error * size));
        }
        store(out.upper_bend() + j, scales);
        store(out.lower_bend() + j, scales);
    }
}

// In few dimensions a site's own columns are its plane, and true keys cost no more than a filter.
template <int DIM>
class FlatEuclidean final : public Euclidean {
public:
    explicit FlatEuclidean(const DistanceSettings& settings) : Euclidean(settings) {
        flat = FlatForm{DIM, fields.is_weighted};
    }

    void prepare(const double* input, MutableQuery query) const override {
        std::memcpy(query.numbers, input, DIM * sizeof(double));
    }

    // The same steps as in any dimension, with the fields at places that the compiler knows.
    void bounds(SummaryColumns children, Query query, double* __restrict out) const override {
        constexpr BoxField BOX{{0}, {DIM}};
        constexpr SummaryField GAIN{2 * DIM};
        assert(box.negated_highs.first == DIM && least_squared_gain.first == GAIN.first);
        double point[DIM];
        std::copy_n(query.numbers, DIM, point);
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            Lanes sum = square(BOX.gap(summaries, 0, point[0]));
            for (int k = 1; k < DIM; k++) sum += square(BOX.gap(summaries, k, point[k]));
            return sum * summaries.at(GAIN);
        });
    }

    size_t block_size(int count) const override {
        return size_t(column_stride(count)) * fields.width_before_cost();
    }

    // The columns are the coordinates, and then the scale.
    void fill(Block& block, SiteTable sites) const override {
        block.stride = column_stride(block.count);
        // With constant widths the copy is vectorised.
        if (fields.has_costs) fill_columns(block, sites, {}, fields.width_before_cost(), 0);
        else if (fields.is_weighted) fill_columns(block, {sites.rows, DIM + 1}, {}, DIM + 1, 0);
        else fill_columns(block, {sites.rows, DIM}, {}, DIM, 0);
        if (!fields.is_weighted) return;
        double* scales = block.data + size_t(DIM) * block.stride;
        for (int j = 0; j < block.stride; j++) scales[j] = scale_of(scales[j]);
    }

    void scan(const Block& block, Query query, Nearest& best) const override {
        auto squares = [&](int j) {
            Lanes sum = square(query.coordinate(0) - column_at(block, 0, j));
            for (int k = 1; k < DIM; k++) sum += square(query.coordinate(k) - column_at(block, k, j));
            return sum;
        };
        if (!fields.is_weighted) return scan_keys(block, best, squares);
        scan_keys(block, best, [&](int j) { return squares(j) * column_at(block, DIM, j); });
    }

    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        if (cell.is_outside()) return model_outside(cell, sites, out);
        model_inside(std::integral_constant<int, DIM>{}, cell, sites, out);
    }
};

// |q - p|^2 is the Bregman divergence of |x|^2.
class LiftedEuclidean final : public Euclidean, Lifting {
public:
    using Euclidean::Euclidean;

    void prepare(const double* input, MutableQuery query) const override {
        std::copy_n(input, dim, query.numbers);
        std::fill(query[padding], query[squared_norm], 0.0);
        query.at(squared_norm) = sum_of_squares(input, dim);
    }

    size_t block_size(int count) const override { return blocks.size(count); }
    void fill(Block& block, SiteTable sites) const override { blocks.fill(block, sites, *this); }

    void scan(const Block& block, Query query, Nearest& best) const override {
        blocks.scan(block, query.numbers, potential_of(query), best,
                    [&](Site site) { return key(query, site); });
    }

    void scan_together(const Block& block, const Seeker* seekers, int count) const override {
        blocks.scan_together(block, seekers, count, *this,
                             [&](Query query) { return LiftedQuery{query.numbers, potential_of(query)}; });
    }

private:
    const QueryField padding = fields.add_to_query(LiftedBlocks::padded(dim) - dim);
    const QueryField squared_norm = fields.add_to_query(1);
    const LiftedBlocks blocks{dim, fields.site_width, fields.is_weighted};

    Potential potential_of(Query query) const { return {query.at(squared_norm), query.at(squared_norm)}; }

    void lift(Site site, LiftedSite& out) const override {
        for (int k = 0; k < dim; k++) {
            out.y[k] = site.coordinate(k);
            out.eta[k] = 2 * site.coordinate(k);
        }
        double squares = sum_of_squares(site.numbers, dim);
        out.potential = {squares, squares};
        out.scale = scale(site);
    }
};

}  // namespace

std::unique_ptr<Geometry> make_euclidean(const DistanceSettings& settings) {
    switch (settings.dim) {
        case 1: return std::make_unique<FlatEuclidean<1>>(settings);
        case 2: return std::make_unique<FlatEuclidean<2>>(settings);
        case 3: return std::make_unique<FlatEuclidean<3>>(settings);
        case 4: return std::make_unique<FlatEuclidean<4>>(settings);
        default: return std::make_unique<LiftedEuclidean>(settings);
    }
}

}  // namespace annstore::ANNSTORE_LEVEL
