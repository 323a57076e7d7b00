// An l_p norm, or the squared Euclidean one, where some axes wrap around.
// Parameters: p, 1 for the square, and each axis's period, which is 0 if it has none.
//
// A point's place is its remainder by the period, between minus and plus half of it. That is exact. Its
// *room* is what is left to that end. Two places are apart by their difference or, the other way round, by
// the sum of their rooms. Neither cancels, so near pairs keep their digits across the seam too.
#include <numeric>

#include "distances/families/catalogue.hpp"
#include "distances/families/lp_norm.hpp"
#include "distances/families/scan.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// Relative to a period. An image takes 1 step, a key's way round 2, and the excess in `widen` 6. Adding up
// the slack takes 10, and then those of any model.
constexpr double IMAGE_ERROR = rounding(19 + DROP_STEPS + separable_steps(MAX_CELL_DIM));

// Within a period of the box one subtraction is exact, and much the quicker.
inline double remainder_by(double half, double x) {
    if (magnitude(x) > 2 * half) return std::remainder(x, 2 * half);
    return x - (magnitude(x) > half ? std::copysign(2 * half, x) : 0);
}

class Periodic final : public Geometry, LpNorm {
public:
    explicit Periodic(const DistanceSettings& settings)
        : Geometry(settings, settings.parameters[1] != 0 ? Units::DISTANCE : Units::SQUARE),
          LpNorm(settings.dim, settings.parameters[0]),
          halves(settings.parameters.begin() + 2, settings.parameters.end()) {
        expect_settings(fields.width_before_cost() == dim + fields.is_weighted);
        expect_settings(p >= 1 && (p == 2 || units_of_key == Units::SQUARE));
        for (double& half : halves) {
            expect_settings(half >= 0);
            half = half > 0 ? 0.5 * half : INF;
        }
        fields.site_place = place;
        fields.weight_floor = {least_scale};
        const DistanceSettings unwrapped{units_of_key == Units::SQUARE ? "euclidean" : "sqeuclidean",
                                         dim,
                                         fields.width_before_cost(),
                                         fields.is_weighted,
                                         {p}};
        plain = p == 2 ? make_euclidean(unwrapped) : make_minkowski(unwrapped);
    }

    const char* derive(MutableSite site) const override {
        for (int k = 0; k < dim; k++) site.at(place, k) = remainder_by(halves[k], site.coordinate(k));
        site.at(scale) = in_units(units_of_key, fields.weight(site));
        return nullptr;
    }

    void prepare(const double* input, MutableQuery query) const override {
        for (int k = 0; k < dim; k++) {
            query.coordinate(k) = remainder_by(halves[k], input[k]);
            query.at(room, k) = halves[k] - magnitude(query.coordinate(k));
        }
    }

    double key(Query query, Site site) const override {
        double sides[MAX_DIM];
        for (int k = 0; k < dim; k++) sides[k] = side(query, k, site.at(place, k));
        return key_of(sides, site.at(scale));
    }

    size_t block_size(int count) const override {
        return p == 2 ? size_t(column_stride(count)) * (dim + 1) : blocks.size(count);
    }

    // The columns are the place, and then the scale.
    void fill(Block& block, SiteTable sites) const override {
        if (p != 2) return blocks.fill(block, sites);
        block.stride = column_stride(block.count);
        fill_columns(block, sites, place, dim + 1, 0);
    }

    void scan(const Block& block, Query query, Nearest& best) const override {
        auto lower_from = [&](int j) {
            auto side_of = [&](int k) { return side(query, k, column_at(block, k, j)); };
            return key_from_below(side_of, column_at(block, dim, j));
        };
        if (p == 2) return scan_keys(block, best, lower_from);
        blocks.scan(block, best, lower_from, AS_KEY, [&](Site site) { return key(query, site); });
    }

    void position(Site site, double* out) const override { copy_numbers(site[place], dim, out); }

    void floors(Site site, MutableSummary out) const override {
        for (int k = 0; k < dim; k++) box.set_to_point(out, k, site.at(place, k));
        out.at(least_scale) = site.at(scale);
    }

    // Each side takes the steps of a key's on smaller numbers, and rounding is monotone.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            auto side_of = [&](int k) {
                return least(box.gap(summaries, k, query.coordinate(k)),
                             query.at(room, k) + least_room(summaries, k));
            };
            return key_from_below(side_of, summaries.at(least_scale));
        });
    }

    // Each site is modelled, without a period, by its image nearest to the cell's centre. The models are then
    // widened for that image's rounding, and for any part of the cell to which another image is nearer.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        static thread_local std::vector<double> rows;
        static thread_local std::vector<int> numbers;
        const int width = fields.width_before_cost();
        rows.resize(size_t(sites.count) * width);
        numbers.resize(sites.count);
        std::iota(numbers.begin(), numbers.end(), 0);
        double centre[MAX_CELL_DIM];
        cell.centre(centre);
        for (int j = 0; j < sites.count; j++) {
            const MutableSite image{&rows[size_t(j) * width]};
            for (int k = 0; k < dim; k++) {
                const double x = sites[j].at(place, k);
                const double v = centre[k] - x;
                image.coordinate(k) = magnitude(v) > halves[k] ? x + std::copysign(2 * halves[k], v) : x;
            }
            if (fields.is_weighted) image.at(fields.weight_field()) = fields.weight(sites[j]);
        }
        const SiteTable images{rows.data(), width};
        plain->model(cell, {images, numbers.data(), sites.count, sites.winners}, out);
        for (int j = 0; j < sites.count; j++) widen(cell, sites[j], images[j], j, out);
    }

    // Axis by axis: the site's longest side against the node's shortest, each monotone as in `bounds`.
    bool covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const override {
        double longest[MAX_CELL_DIM] = {};
        double shortest[MAX_CELL_DIM] = {};
        for (int k = 0; k < dim; k++) {
            const double x = site.at(place, k);
            const double most_room = halves[k] - magnitude(clamped(0.0, cell.low[k], cell.high[k]));
            longest[k] = least(cell.displacement_size(k, x), most_room + (halves[k] - magnitude(x)));
            const double apart =
                greatest(box.low(summary, k) - cell.high[k], cell.low[k] - box.high(summary, k));
            const double round = halves[k] - greatest(-cell.low[k], cell.high[k]) + least_room(summary, k);
            shortest[k] = greatest(least(apart, round), 0.0);
        }
        return distance_of(units_of_key, key_of(longest, site.at(scale))) * (1 + covering_error) + handicap <
               factor * distance_of(units_of_key, key_of(shortest, summary.at(least_scale))) *
                   (1 - covering_error);
    }

    int cost_of_a_term() const override { return plain->cost_of_a_term() + 1; }

private:
    std::vector<double> halves;  // of the periods; infinite where there is none
    std::unique_ptr<const Geometry> plain;
    const SiteField place = fields.add_to_site(dim);
    const SiteField scale = fields.add_to_site(1);
    const QueryField room = fields.add_to_query(dim);
    const BoxField box = fields.add_box(dim);
    const SummaryField least_scale = fields.add_floors(1);
    const FilteredBlocks blocks{place, dim + 1, fields.site_width};
    // A norm need not be monotone to the last bit. It takes its steps here, and again in the key.
    const double covering_error = rounding(2 * norm_steps(dim) + DROP_STEPS);

    template <class T>
    T side(Query query, int axis, T x) const {
        return least(magnitude(query.coordinate(axis) - x),
                     query.at(room, axis) + (halves[axis] - magnitude(x)));
    }

    template <class View>
    auto least_room(const View& summary, int axis) const -> decltype(box.low(summary, axis)) {
        return halves[axis] - greatest(-box.low(summary, axis), box.high(summary, axis));
    }

    double key_of(const double* sides, double own_scale) const {
        return (p == 2 ? sum_of_squares(sides, dim) : square(norm(sides))) * own_scale;
    }

    // If p is 2, it is the key.
    template <class SideOf>
    Lanes key_from_below(SideOf side_of, Lanes scales) const {
        if (p != 2) return squared_norm_from_below(dim, side_of) * scales;
        Lanes sum = square(side_of(0));
        for (int k = 1; k < dim; k++) sum += square(side_of(k));
        return sum * scales;
    }

    // Where the cell reaches v from the image, a side is at least v less the excess of 2 v over the period.
    // No norm is above the sum of the sides, and a side that is off by s has a square off by s (2 v + s).
    void widen(const Cell& cell, Site site, Site image, int j, Models& out) const {
        double up = 0;
        double down = 0;
        for (int k = 0; k < dim; k++) {
            if (halves[k] == INF) continue;
            const double period = 2 * halves[k];
            const double v = cell.displacement_size(k, image.coordinate(k));
            const double longer = image.coordinate(k) == site.at(place, k) ? 0 : IMAGE_ERROR * period;
            const double shorter = longer + greatest(2 * v - period * (1 - IMAGE_ERROR), 0.0);
            up += p == 2 ? longer * (2 * v + longer) : longer;
            down += p == 2 ? shorter * (2 * v + shorter) : shorter;
        }
        const double multiple = p == 2 ? site.at(scale) : fields.weight(site);
        if (down > 0) out.widen(j, up * multiple, down * multiple);
    }
};

}  // namespace

std::unique_ptr<Geometry> make_periodic(const DistanceSettings& settings) {
    expect_settings(settings.parameters.size() == 2 + size_t(settings.dim));
    return std::make_unique<Periodic>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
