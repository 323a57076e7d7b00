#include "distances/geometry.hpp"

#include <cmath>

#include "distances/families/catalogue.hpp"
#include "distances/plain_limit.hpp"

namespace annstore {

Geometry::Geometry(const DistanceSettings& settings, Units key_units)
    : dim(settings.dim),
      units_of_key(key_units),
      fields{settings.dim, settings.stored_width, settings.is_weighted, settings.has_costs} {}

double Geometry::distance(Query query, Site site) const {
    return distance_of(units_of_key, key(query, site));
}

void Geometry::prepare(const double* input, MutableQuery query) const {
    copy_numbers(input, fields.input_width, query.numbers);
}

size_t Geometry::block_size(int count) const { return size_t(count) * fields.site_width; }

void Geometry::fill(Block& block, SiteTable sites) const {
    std::copy_n(sites.rows, block_size(block.count), block.data);
}

void Geometry::scan(const Block& block, Query query, Nearest& best) const {
    SiteTable sites{block.data, fields.site_width};
    for (int j = 0; j < block.count; j++) {
        const double own = key(query, sites[j]);
        best.offer(best.costs ? best.costs->added_to(own, best.costs->column[j]) : own, block.id(j), j);
    }
    best.evaluations += block.count;
}

// For a norm. No distance is over dim times the longest side of a box that holds both points.
std::optional<Cell> Geometry::box_around(const Cell& core, const Cell& cell) const {
    double margin = 0;
    for (int k = 0; k < dim; k++) {
        const double span = greatest(cell.high[k], core.high[k]) - least(cell.low[k], core.low[k]);
        margin = greatest(margin, greatest(core.side(k) / 4, dim * span * LEAST_RIM_DEPTH));
    }
    Cell box = core;
    for (int k = 0; k < dim; k++) {
        box.low[k] = std::nextafter(core.low[k] - margin, -INF);
        box.high[k] = std::nextafter(core.high[k] + margin, INF);
    }
    return box;
}

void Geometry::position(Site site, double* out) const { copy_numbers(site.numbers, dim, out); }

namespace {

const Family& family_named(const std::string& name) {
    for (const Family* family = ANNSTORE_AT_CURRENT_LEVEL(FAMILIES); family->name; family++)
        if (name == family->name) return *family;
    throw Corrupt("there is no distance of the family " + name);
}

}  // namespace

std::shared_ptr<const Geometry> make_geometry(const DistanceSettings& settings) {
    expect_settings(settings.dim >= 1 && settings.dim <= MAX_DIM);
    expect_settings(settings.stored_width >= settings.dim + settings.is_weighted + settings.has_costs);
    MakeGeometry* const without_costs = family_named(settings.family).make;
    std::unique_ptr<Geometry> whole = without_costs(settings);
    if (settings.has_costs) whole = ANNSTORE_AT_CURRENT_LEVEL(ADD_COSTS)(settings, std::move(whole));
    if (!settings.has_plain_limit) return whole;
    return add_plain_limit(settings, std::move(whole), without_costs(settings));
}

Traits traits_of(const std::string& family) { return family_named(family).traits; }

void expect_settings(bool fit) {
    if (!fit) throw Corrupt("the distance's settings do not fit its columns");
}

}  // namespace annstore
