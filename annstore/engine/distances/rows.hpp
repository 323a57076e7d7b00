// Sites, queries and summaries are rows of doubles. A distance names the fields that it needs, and
// a field of one kind of row cannot be used on another.
#pragma once
#include <cstddef>
#include <optional>

#include "numeric/scalars.hpp"

namespace annstore {

constexpr int MAX_DIM = 256;

// One column, or the first of several.
template <class Kind>
struct Field {
    int first = 0;
};

template <class Kind, class Number = const double>
struct Row {
    Number* numbers;

    Number& at(Field<Kind> field, int index = 0) const { return numbers[field.first + index]; }
    Number* operator[](Field<Kind> field) const { return numbers + field.first; }
    // A site and a query begin with their coordinates.
    Number& coordinate(int axis) const { return numbers[axis]; }
};

// A site is its *stored* columns, which the file holds, and then those derived from them on reading.
// The stored ones are the coordinates, the weight if there is one, the distance's own, and the cost if any.
using Site = Row<struct SiteKind>;
using MutableSite = Row<SiteKind, double>;
using SiteField = Field<SiteKind>;

// A query is the caller's *input*, prepared once for all the sites that it meets.
using Query = Row<struct QueryKind>;
using MutableQuery = Row<QueryKind, double>;
using QueryField = Field<QueryKind>;

// A summary is all that a search knows of the sites beneath a node of the site tree. It is *floors*,
// each the least of some quantity over those sites, and then perhaps an *anchor*: one central site.
using Summary = Row<struct SummaryKind>;
using MutableSummary = Row<SummaryKind, double>;
using SummaryField = Field<SummaryKind>;

// A box as floors: its low sides, and its high sides negated. `View` is a summary, or lanes of them.
struct BoxField {
    SummaryField lows;
    SummaryField negated_highs;

    template <class View>
    auto low(const View& summary, int axis) const {
        return summary.at(lows, axis);
    }
    template <class View>
    auto high(const View& summary, int axis) const {
        return -summary.at(negated_highs, axis);
    }
    // The distance along one axis from x to the box.
    template <class View>
    auto gap(const View& summary, int axis, double x) const {
        auto beyond = greatest(summary.at(lows, axis) - x, summary.at(negated_highs, axis) + x);
        return greatest(beyond, decltype(beyond){});
    }
    // And to the box's farther side.
    template <class View>
    auto span(const View& summary, int axis, double x) const {
        return greatest(x - low(summary, axis), high(summary, axis) - x);
    }
    void set_to_point(MutableSummary summary, int axis, double x) const {
        summary.at(lows, axis) = x;
        summary.at(negated_highs, axis) = -x;
    }
};

// The one floor through which weights enter a distance's bounds, and its value where every weight is 1.
struct WeightFloor {
    SummaryField field;
    double unweighted = 1;
};

// The widths of one distance's rows. Its constructor adds its fields here.
struct Layout {
    int dim;
    int stored_width;
    bool is_weighted;
    bool has_costs = false;
    int site_width = stored_width;
    int input_width = dim;
    int query_width = dim;
    int floor_width = 0;
    bool has_anchor = false;
    int position_width = dim;
    int unscanned_width = 0;  // of a site, that a scan seldom reads. It only chooses the size of leaves
    // Where a site and a query lie in the diagram's coordinates.
    SiteField site_place{};
    QueryField query_place{};
    // Two sites that have one place, and are exact multiples of each other, have the same keys.
    bool ignores_scale = false;
    bool is_of_pieces = false;  // a row is a piece of a shape, and its geometry is in shapes/pieces.hpp
    std::optional<WeightFloor> weight_floor{};  // none if that floor depends on more than the weights
    bool has_plain_limit = false;  // a query ends with that number. See distances/plain_limit.hpp

    int summary_width() const { return floor_width + (has_anchor ? site_width : 0); }
    SummaryField anchor() const { return {floor_width}; }
    SiteField weight_field() const { return {dim}; }
    SiteField after_weight() const { return {dim + is_weighted}; }
    int width_before_cost() const { return stored_width - has_costs; }
    SiteField cost_field() const { return {width_before_cost()}; }

    // A site's weight and its cost, of those that it has, raise the greatest so far.
    int extremes_width() const { return is_weighted + has_costs; }
    void raise_extremes(Site site, double* extremes) const {
        if (is_weighted) extremes[0] = greatest(site.at(weight_field()), extremes[0]);
        if (has_costs) extremes[is_weighted] = greatest(site.at(cost_field()), extremes[is_weighted]);
    }

    // Of a site, or of lanes of sites.
    template <class View>
    auto weight(const View& site) const {
        using Number = std::decay_t<decltype(site.at(weight_field()))>;
        return is_weighted ? Number(site.at(weight_field())) : Number{} + 1;
    }

    SiteField add_to_site(int count) { return {grow(site_width, count)}; }
    QueryField add_to_query(int count) { return {grow(query_width, count)}; }
    SummaryField add_floors(int count) { return {grow(floor_width, count)}; }
    BoxField add_box(int axes) { return {add_floors(axes), add_floors(axes)}; }

private:
    static int grow(int& width, int count) {
        width += count;
        return width - count;
    }
};

// Whole sites, one after another.
struct SiteTable {
    const double* rows;
    int width;

    Site operator[](size_t number) const { return {rows + number * width}; }
};

// Some of a table's sites, by number.
struct Selection {
    SiteTable table;
    const int* numbers;
    int count;
    int winners = INT32_MAX;  // only the first so many need upper models, unless those are of squares

    Site operator[](int j) const { return table[numbers[j]]; }
};

}  // namespace annstore
