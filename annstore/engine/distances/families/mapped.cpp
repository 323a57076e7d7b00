#include "distances/families/mapped.hpp"

#include <cstring>
#include <numeric>

#include "distances/copies.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

constexpr double NEAR_PAIR = 0x1p-32;  // in squares

// Calls body(axes), with a constant where unrolling pays.
template <class Body>
void with_axes(int dim, Body body) {
    if (dim == 3) body(std::integral_constant<int, 3>{});
    else if (dim == 4) body(std::integral_constant<int, 4>{});
    else body(dim);
}

// A double is an odd integer times a power of two. This is the greatest common divisor of those integers.
double common_odd_factor(const double* point, int dim) {
    constexpr uint64_t LEADING_BIT = uint64_t(1) << 52;  // which a double does not store
    uint64_t factor = 0;
    for (int k = 0; k < dim && factor != 1; k++) {
        if (point[k] == 0) continue;
        uint64_t bits = 0;
        std::memcpy(&bits, point + k, sizeof bits);
        const uint64_t digits = (bits & (LEADING_BIT - 1)) | LEADING_BIT;
        factor = std::gcd(factor, digits >> __builtin_ctzll(digits));
    }
    return double(greatest<uint64_t>(factor, 1));
}

// With costs, the limit is on sums and not on keys.
double key_limit_of(const Nearest& best) { return best.costs ? INF : best.limit(); }

}  // namespace

Mapped::Mapped(const DistanceSettings& settings, Units key_units, double least_ratio)
    : Geometry(settings, key_units),
      least_share(0.5 * least_ratio),
      embeddings_give_keys(least_ratio == 1),
      slack_of_a_unit(2 * square(2 * rounding(0.5 * dim + 3)) / EMBEDDING_SHARE) {
    expect_settings(fields.width_before_cost() == dim + fields.is_weighted);
    fields.site_place = site_embedding;
    fields.ignores_scale = traits_of(settings.family).ignores_scale;
    fields.unscanned_width = dim + 1;
}

template <class T>
T Mapped::from_below(T squares, double slack) const {
    return squares * (least_share * (1 - 2 * EMBEDDING_SHARE)) - slack;
}

template <class T>
T Mapped::from_above(T squares, double slack) const {
    return squares * (0.5 * (1 + 2 * EMBEDDING_SHARE)) + slack;
}

const char* Mapped::derive(MutableSite site) const {
    map(site.numbers, site[site_embedding]);
    site.at(scale) = in_units(units_of_key, fields.weight(site));
    return fault_of(site.numbers);  // a stored site may be damaged
}

void Mapped::prepare(const double* input, MutableQuery query) const {
    map(input, query.numbers);
    std::fill(query[padding], query[query_given], 0.0);
    copy_numbers(input, dim, query[query_given]);
    query.at(squared_length) = sum_of_squares(query.numbers, dim);
}

double Mapped::key(Query query, Site site) const { return key_if_within(query, site, INF); }

double Mapped::key_if_within(Query query, Site site, double limit) const {
    const MappedPoint from{query[query_given], query.numbers};
    const MappedPoint to{site.numbers, site[site_embedding]};
    double squares = 0;
    for (int k = 0; k < dim; k++) squares += square(from.embedding[k] - to.embedding[k]);
    const bool is_near = squares < NEAR_PAIR * query.at(squared_length);
    return is_near ? near_key_if_within(from, site, limit) : key_apart(from, to, squares) * site.at(scale);
}

// Dividing by the common factor is exact, and leaves multiples of one site a power of two apart, which
// changes no rounding. So they get the same bits, as `Layout::ignores_scale` needs. Finding that factor is
// slow, and matters only for a key that is neither 0 nor clearly beyond the limit.
double Mapped::near_key_if_within(MappedPoint query, Site site, double limit) const {
    constexpr double CLEARLY_BEYOND = 1 + 1e-9;  // each of the two keys is good to 1e-10
    const double rough = key_near(query, {site.numbers, site[site_embedding]}) * site.at(scale);
    if (!fields.ignores_scale || rough == 0 || rough > CLEARLY_BEYOND * limit) return rough;
    const double factor = common_odd_factor(site.numbers, dim);
    if (factor == 1) return rough;
    double reduced[MAX_DIM];
    for (int k = 0; k < dim; k++) reduced[k] = site.coordinate(k) / factor;
    return key_near(query, {reduced, site[site_embedding]}) * site.at(scale);
}

void Mapped::write_residual(const double* query, const double* site, double* out) const {
    const int axis = longest_axis(site, dim);
    for (int k = 0; k < dim; k++)
        out[k] = difference_of_products(site[axis], query[k], query[axis], site[k]) / site[axis];
}

size_t Mapped::block_size(int count) const { return is_lifted ? lifted.size(count) : filtered.size(count); }

void Mapped::fill(Block& block, SiteTable sites) const {
    if (is_lifted) lifted.fill(block, sites, *this);
    else filtered.fill(block, sites);
}

// Rounded embeddings move their squared distance by at most 2 dim + 12 steps of their squared lengths. The
// lifting's own margin is more steps than that, so doubling the size allows for it.
Potential Mapped::potential(double squares) const {
    return {least_share * squares, 2 * least_share * squares};
}

void Mapped::lift(Site site, LiftedSite& out) const {
    for (int k = 0; k < dim; k++) {
        out.y[k] = site.at(site_embedding, k);
        out.eta[k] = 2 * least_share * site.at(site_embedding, k);
    }
    out.potential = potential(sum_of_squares(site[site_embedding], dim));
    out.scale = site.at(scale);
}

// Where an embedding gives the key itself, only near pairs need a closer look.
template <class Axes>
void Mapped::scan_over(Axes axes, const Block& block, Query query, Nearest& best) const {
    auto squares_from = [&](int j) {
        Lanes squares = square(query.coordinate(0) - column_at(block, 0, j));
        for (int k = 1; k < axes; k++) squares += square(query.coordinate(k) - column_at(block, k, j));
        return squares;
    };
    auto weighted = [&](Lanes keys, int j) {
        return fields.is_weighted ? keys * column_at(block, axes, j) : keys;
    };
    if (!embeddings_give_keys) {
        const double slack = slack_of_a_unit * query.at(squared_length);
        auto lower_from = [&](int j) { return weighted(from_below(squares_from(j), slack), j); };
        return filtered.scan(block, best, lower_from, AS_KEY,
                             [&](Site site) { return key_if_within(query, site, key_limit_of(best)); });
    }
    const Lanes near = splat(NEAR_PAIR * query.at(squared_length));
    // A call slows the loop even where it is not made. So a first pass has none, and gives up at a near pair.
    auto keys_unless_near = [&](int j) {
        const Lanes squares = squares_from(j);
        return squares < near ? splat(-1.0) : 0.5 * squares;
    };
    const bool is_plain = !fields.is_weighted && !best.costs && best.takes_any_id();
    if (is_plain && best.wanted() == 1 && offer_sole_lowest(block, best, keys_unless_near)) {
        best.evaluations += block.count;
        return;
    }
    scan_keys(block, best, [&](int j) {
        const Lanes squares = squares_from(j);
        return below(squares, near) ? keys_one_by_one(block, query, j, key_limit_of(best))
                                    : weighted(0.5 * squares, j);
    });
}

Lanes Mapped::keys_one_by_one(const Block& block, Query query, int first, double limit) const {
    Lanes keys{};
    for (int i = 0; i < LANES; i++)
        keys[i] = key_if_within(query, filtered.sites(block)[least(first + i, block.count - 1)], limit);
    return keys;
}

void Mapped::scan(const Block& block, Query query, Nearest& best) const {
    if (!is_lifted) return with_axes(dim, [&](auto axes) { scan_over(axes, block, query, best); });
    lifted.scan(block, query.numbers, potential(query.at(squared_length)), best,
                [&](Site site) { return key_if_within(query, site, key_limit_of(best)); });
}

void Mapped::floors(Site site, MutableSummary out) const {
    for (int k = 0; k < dim; k++) box.set_to_point(out, k, site.at(site_embedding, k));
    out.at(least_scale) = site.at(scale);
}

void Mapped::bounds(SummaryColumns children, Query query, double* __restrict out) const {
    const double slack = slack_of_a_unit * query.at(squared_length);
    with_axes(dim, [&](auto axes) {
        // The fields, at places that the compiler may know.
        const BoxField own_box{{0}, {axes}};
        const SummaryField own_scale{2 * axes};
        assert(box.negated_highs.first == axes && least_scale.first == own_scale.first);
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            Lanes squares = square(own_box.gap(summaries, 0, query.coordinate(0)));
            for (int k = 1; k < axes; k++) squares += square(own_box.gap(summaries, k, query.coordinate(k)));
            return greatest(from_below(squares, slack), Lanes{}) * summaries.at(own_scale);
        });
    });
}

double Mapped::slack_of(const Cell& cell) const {
    double squares = 0;
    for (int k = 0; k < dim; k++) squares += square(cell.displacement_size(k, 0.0));
    return slack_of_a_unit * squares;
}

// The Euclidean lifting, with phi = |embedding|^2. The second share is relative to each corner's own value
// and to the bends, so it also outweighs the rounding of the gap.
void Mapped::model(const Cell& cell, const Selection& sites, Models& out) const {
    out.reset(cell.corners(), sites.count, units_of_key);
    double gap = 0;
    for (int k = 0; k < dim; k++) gap += 0.25 * square(cell.side(k));
    std::fill_n(out.gap, out.corners, gap);
    const double slack = slack_of(cell);
    for (int j = 0; j < sites.count; j += LANES) {
        const SiteLanes lanes(sites, j);
        const Lanes scales = lanes.at(scale);
        Lanes squares[MAX_CORNERS];
        sum_at_corners(dim, squares, [&](int k, bool is_high) {
            return square(cell.end(k, is_high) - lanes.at(site_embedding, k));
        });
        for (int c = 0; c < out.corners; c++) {
            store(out.upper(c) + j, scales * from_above(squares[c], slack));
            store(out.lower(c) + j, scales * from_below(squares[c], slack));
        }
        store(out.upper_bend() + j, from_above(scales, 0));
        store(out.lower_bend() + j, from_below(scales, 0));
    }
}

// The site's farthest corner, against the gap between the cell and the node's box.
bool Mapped::covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const {
    double farthest = 0;
    double nearest = 0;
    for (int k = 0; k < dim; k++) {
        farthest += square(cell.displacement_size(k, site.at(site_embedding, k)));
        nearest += square(box.gap(summary, k, clamped(box.low(summary, k), cell.low[k], cell.high[k])));
    }
    const double slack = slack_of(cell);
    const double highest = from_above(farthest, slack) * site.at(scale);
    const double lowest = greatest(from_below(nearest, slack), 0.0) * summary.at(least_scale);
    return distance_of(units_of_key, highest) + handicap < factor * distance_of(units_of_key, lowest);
}

}  // namespace annstore::ANNSTORE_LEVEL
