// Territories: the boundaries among some sites, and their polygons.
#include <numeric>

#include "common.hpp"
#include "territories/measure.hpp"
#include "territories/polygons.hpp"
#include "territories/tracer.hpp"

namespace annstore::bindings {
namespace {

using GivenBox = std::tuple<double, double, double, double>;
// The positions at which the owner changes, and the ids of the owners before, between and after them.
using GivenSide = std::tuple<Numbers, Ids>;
// The fields of Curves from its form to its domain.
using GivenCurves = std::tuple<Form, Table, std::tuple<double, double>, double, GivenBox>;
constexpr size_t BORDER_WORDS = sizeof(Border) / sizeof(int64_t);

Box<2> box_of(const GivenBox& corners) {
    const auto [x0, y0, x1, y1] = corners;
    return {{x0, y0}, {x1, y1}};
}

Measure python_measure(const nb::callable& function) {
    return [function](const Vec2* points, int count, const Owners& some, double* out) {
        WithGil locked;
        std::vector<double> numbers(points->components, points->components + ptrdiff_t(2) * count);
        const nb::object result =
            function(to_array(std::move(numbers), count, 2), to_array(Owners(some), some.size()));
        const auto values = nb::cast<Table>(result);
        require_fit(values.shape(0) == some.size() && int(values.shape(1)) == count);
        std::copy_n(values.data(), values.size(), out);
    };
}

Curves curves_of(Measure measure, Units units, const GivenCurves& given) {
    const auto& [form, terms, period, tolerance, domain] = given;
    require_fit(terms.shape(1) >= 2);
    const auto [x_period, y_period] = period;
    return {std::move(measure),   units,     form,          {terms.data(), terms.shape(1)},
            {x_period, y_period}, tolerance, box_of(domain)};
}

auto python_gradient_errors(const nb::callable& function) {
    return [function](const Vec2& centre, const Vec2& half) {
        WithGil locked;
        const auto [x, y] =
            nb::cast<std::tuple<double, double>>(function(centre[0], centre[1], half[0], half[1]));
        return Vec2{x, y};
    };
}

// Python's `Rivals`: some sites, in order of id, and the boundaries among them. It copies no array.
class Rivals {
public:
    Rivals(const Ids& ids, const Table& places, const std::optional<Numbers>& costs) : Rivals(ids, places) {
        require_fit(!costs || costs->size() == ids.size());
        held_costs = costs;
        boundaries = straight_boundaries(place_data(), costs ? costs->data() : nullptr, int(all.size()));
    }
    Rivals(const Ids& ids, const Table& places, const Table& terms, Curves curves) : Rivals(ids, places) {
        require_fit(terms.shape(0) == ids.size());
        held_terms = terms;
        boundaries = curved_boundaries(place_data(), int(all.size()), std::move(curves));
    }

    int winner_at(double x, double y) const { return boundaries->winner_at({x, y}, all); }

    Array<int64_t, 1> narrow(const GivenBox& box, const Ids& owners) const {
        Owners around;
        for (size_t i = 0; i < owners.size(); i++) around.push_back(owner_of(owners(i)));
        Owners kept;
        boundaries->narrow(box_of(box), all, around, kept);
        return to_array(std::vector<int64_t>(kept.begin(), kept.end()), kept.size());
    }

    std::tuple<Array<double, 1>, Array<int64_t, 1>> cross(int axis, double across, double from, double to,
                                                          int64_t first, int64_t last) const {
        require_fit((axis == 0 || axis == 1) && from < to);
        std::vector<Crossing> crossings;
        find_crossings(*boundaries, {axis, across, from, to}, owner_of(first), owner_of(last), all,
                       crossings);
        std::vector<double> positions;
        std::vector<int64_t> owners{first};
        for (const Crossing& crossing : crossings) {
            positions.push_back(crossing.at);
            owners.push_back(id_of(crossing.after));
        }
        return {to_array(std::move(positions), crossings.size()),
                to_array(std::move(owners), crossings.size() + 1)};
    }

    void trace(nb::handle host_object, const GivenBox& box, const std::vector<GivenSide>& sides,
               const nb::callable& take) const {
        require_fit(sides.size() == 4);
        Patch patch{box_of(box), {}};
        std::vector<Crossing> crossings[4];
        for (size_t i = 0; i < 4; i++) {
            const auto& [positions, owners] = sides[i];
            require_fit(owners.size() == positions.size() + 1);
            for (size_t j = 0; j < positions.size(); j++)
                crossings[i].push_back({positions(j), owner_of(owners(j + 1))});
            patch.sides[i / 2][i % 2] = {owner_of(owners(0)), crossings[i].data(),
                                         crossings[i].data() + crossings[i].size()};
        }
        PythonHost host(host_object);
        WithoutGil unlocked;
        Tracer(*boundaries, host, [&](const std::vector<Chord>& chords) {
            std::vector<int64_t> words = borders_of(chords);
            const size_t count = words.size() / BORDER_WORDS;
            WithGil locked;
            take(to_array(std::move(words), count, BORDER_WORDS));
        }).trace(patch, all);
    }

private:
    const Ids ids;
    const Table places;
    std::optional<Numbers> held_costs;
    std::optional<Table> held_terms;
    Owners all;
    std::unique_ptr<Boundaries> boundaries;

    Rivals(const Ids& ids, const Table& places) : ids(ids), places(places), all(ids.size()) {
        require_fit(!all.empty() && places.shape(0) == all.size() && places.shape(1) == 2);
        require_fit(std::is_sorted(ids.data(), ids.data() + ids.size()));
        std::iota(all.begin(), all.end(), 0);
    }

    const Vec2* place_data() const { return reinterpret_cast<const Vec2*>(places.data()); }
    int64_t id_of(int owner) const { return owner == NOBODY ? MISSING : ids(owner); }
    int owner_of(int64_t id) const {
        if (id == MISSING && !boundaries->are_straight) return NOBODY;
        const int64_t* found = std::lower_bound(ids.data(), ids.data() + ids.size(), id);
        require_fit(found < ids.data() + ids.size() && *found == id);
        return int(found - ids.data());
    }

    // Both sides of each chord, in order of owner.
    std::vector<int64_t> borders_of(const std::vector<Chord>& chords) const {
        std::vector<uint32_t> next(all.size() + 1);
        for (const Chord& chord : chords)
            for (const int owner : {chord.left, chord.right}) next[owner + 1] += owner != NOBODY;
        std::partial_sum(next.begin(), next.end(), next.begin());
        std::vector<int64_t> words(next.back() * BORDER_WORDS);
        auto add = [&](int owner, int64_t line, const Vec2& from, const Vec2& to) {
            if (owner == NOBODY) return;
            const Border border{ids(owner), line, from, to};
            std::memcpy(&words[next[owner]++ * BORDER_WORDS], &border, sizeof border);
        };
        for (const Chord& chord : chords) {
            add(chord.left, chord.is_exact ? id_of(chord.right) : MISSING, chord.from, chord.to);
            add(chord.right, chord.is_exact ? id_of(chord.left) : MISSING, chord.to, chord.from);
        }
        return words;
    }
};

std::tuple<Array<int64_t, 1>, Array<int64_t, 1>, Array<uint8_t, 1>> polygons_of(
    const Array<const int64_t, 2>& borders) {
    require_fit(borders.shape(1) == BORDER_WORDS);
    Territories found;
    {
        WithoutGil unlocked;
        found = join_borders(reinterpret_cast<const Border*>(borders.data()), borders.shape(0));
    }
    const size_t count = found.ids.size();
    const size_t bytes = found.wkb.size();
    return {to_array(std::move(found.ids), count), to_array(std::move(found.ends), count),
            to_array(std::move(found.wkb), bytes)};
}

}  // namespace

void bind_territories(nb::module_& module) {
    constexpr int SELF = 1;
    constexpr int SITES = 5;
    auto under_geometry = [](Rivals* self, const Ids& ids, const Table& places,
                             const SharedGeometry& geometry, const Table& sites, int x_axis,
                             const GivenCurves& curves) {
        require_fit(sites.shape(0) == ids.size() && geometry.layout().input_width == 2 && (x_axis & ~1) == 0);
        const Form form = std::get<Form>(curves);
        require_fit(form != Form::GRADIENT);
        const Units units = units_under(form, *geometry);
        const Measure measure = native_measure(geometry.shared, site_table(*geometry, sites), x_axis, units);
        new (self) Rivals(ids, places, std::get<Table>(curves), curves_of(measure, units, curves));
    };
    auto under_function = [](Rivals* self, const Ids& ids, const Table& places, const nb::callable& measure,
                             const GivenCurves& given, const nb::callable& gradient_errors,
                             double longest_flat_side) {
        Curves curves = curves_of(python_measure(measure), Units::DISTANCE, given);
        curves.gradient_errors = python_gradient_errors(gradient_errors);
        curves.longest_flat_side = longest_flat_side;
        new (self) Rivals(ids, places, std::get<Table>(given), std::move(curves));
    };
    nb::enum_<Form>(module, "Form")
        .value("CONVEX", Form::CONVEX)
        .value("SIMPLE", Form::SIMPLE)
        .value("MONOTONE", Form::MONOTONE)
        .value("COSINE", Form::COSINE)
        .value("HELLINGER", Form::HELLINGER)
        .value("JENSEN_SHANNON", Form::JENSEN_SHANNON)
        .value("SPHERE", Form::SPHERE)
        .value("GRADIENT", Form::GRADIENT);
    nb::class_<Rivals>(module, "Rivals", "territories/boundaries.hpp defines the terms. Owners are ids here.")
        .def(nb::init<const Ids&, const Table&, const std::optional<Numbers>&>(), "ids"_a, "places"_a,
             "costs"_a.none(), "With straight boundaries.")
        .def("__init__", under_geometry, "ids"_a, "places"_a, "geometry"_a, "sites"_a.noconvert(), "x_axis"_a,
             "curves"_a, nb::keep_alive<SELF, SITES>())
        .def("__init__", under_function, "ids"_a, "places"_a, "measure"_a, "curves"_a, "gradient_errors"_a,
             "longest_flat_side"_a, "measure(points, rows) gives the distances, of shape (rows, points).")
        .def("winner_at", &Rivals::winner_at, "x"_a, "y"_a, "Its row, or -1.")
        .def("narrow", &Rivals::narrow, "box"_a, "owners"_a,
             "The rows of those that may win in it. `owners` are all of them that win on its perimeter, or "
             "none.")
        .def("cross", &Rivals::cross, "axis"_a, "across"_a, "start"_a, "end"_a, "first"_a, "last"_a)
        .def("trace", &Rivals::trace, "host"_a, "box"_a, "sides"_a, "take"_a,
             "Calls `take` with some borders at a time, as rows of words in order of owner.");
    module.def("polygons_of", polygons_of, "borders"_a, "The owners, the end of each one's WKB, and that.");
    module.attr("CUT_SHARE") = CUT_SHARE;
    module.attr("RESOLUTION") = RESOLUTION;
}

}  // namespace annstore::bindings
