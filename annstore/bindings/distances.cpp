// Distances, and the check of their domains.
#include "common.hpp"
#include "numeric/array_loops.hpp"

namespace annstore::bindings {
namespace {

using Faults = std::vector<std::tuple<size_t, const char*>>;

std::tuple<Array<double, 2>, Faults> derive(const SharedGeometry& geometry, const Table& stored) {
    const Layout& layout = geometry.layout();
    const size_t count = stored.shape(0);
    require_fit(int(stored.shape(1)) == layout.stored_width);
    std::vector<double> sites;
    Faults faults;
    {
        WithoutGil unlocked;
        sites.resize(count * layout.site_width);
        for (size_t i = 0; i < count; i++) {
            MutableSite site{&sites[i * layout.site_width]};
            copy_numbers(stored.data() + i * layout.stored_width, layout.stored_width, site.numbers);
            if (const char* fault = (*geometry).derive(site)) faults.emplace_back(i, fault);
        }
    }
    return {to_array(std::move(sites), count, layout.site_width), std::move(faults)};
}

Array<double, 2> all_distances(const SharedGeometry& geometry, const Table& inputs, const Table& rows) {
    const Layout& layout = geometry.layout();
    require_fit(int(inputs.shape(1)) == layout.input_width);
    SiteTable sites = site_table(*geometry, rows);
    std::vector<double> distances;
    {
        WithoutGil unlocked;
        distances.reserve(inputs.shape(0) * rows.shape(0));
        std::vector<double> query(layout.query_width);
        for (size_t i = 0; i < inputs.shape(0); i++) {
            (*geometry).prepare(inputs.data() + i * layout.input_width, {query.data()});
            for (size_t j = 0; j < rows.shape(0); j++)
                distances.push_back((*geometry).distance({query.data()}, sites[j]));
        }
    }
    return to_array(std::move(distances), inputs.shape(0), rows.shape(0));
}

Array<double, 1> paired_distances(const SharedGeometry& geometry, const Table& inputs, const Table& rows) {
    const Layout& layout = geometry.layout();
    const size_t count = rows.shape(0);
    require_fit(int(inputs.shape(1)) == layout.input_width && inputs.shape(0) == count);
    const SiteTable sites = site_table(*geometry, rows);
    std::vector<double> distances(count);
    std::vector<double> query(layout.query_width);
    for (size_t i = 0; i < count; i++) {
        (*geometry).prepare(inputs.data() + i * layout.input_width, {query.data()});
        distances[i] = (*geometry).distance({query.data()}, sites[i]);
    }
    return to_array(std::move(distances), count);
}

Faults faults_of(const SharedGeometry& geometry, const Table& points) {
    const size_t dim = geometry.layout().dim;
    require_fit(points.shape(1) == dim);
    Faults faults;
    for (size_t i = 0; i < points.shape(0); i++)
        if (const char* fault = (*geometry).fault_of(points.data() + i * dim)) faults.emplace_back(i, fault);
    return faults;
}

bool has_curvature(const SharedGeometry& geometry, const Table& rows) {
    require_fit(rows.shape(0) > 0);
    return (*geometry).has_curvature(site_table(*geometry, rows)[0]);
}

std::vector<std::tuple<size_t, size_t>> unserved(const Table& points, const Numbers& lows,
                                                 const Numbers& highs, double tiny) {
    const size_t width = points.shape(1);
    require_fit(width > 0 && lows.size() == width && highs.size() == width);
    const double* low = lows.data();
    const double* high = highs.data();
    std::vector<std::tuple<size_t, size_t>> found;
    if (points.size() >= MAX_LANES) {
        double highest_low = *std::max_element(low, low + width);
        double lowest_high = *std::min_element(high, high + width);
        if (array_loops().all_within(points.data(), points.size(), highest_low, lowest_high, tiny))
            return found;
    }
    for (size_t row = 0; row < points.shape(0); row++) {
        const double* point = points.data() + row * width;
        size_t axis = 0;
        while (axis < width && is_served(point[axis], low[axis], high[axis], tiny)) axis++;
        if (axis < width) found.emplace_back(row, axis);
    }
    return found;
}

}  // namespace

void bind_distances(nb::module_& module) {
    auto construct = [](SharedGeometry* self, const std::string& family, int dim, int stored_width,
                        bool is_weighted, const std::vector<double>& parameters,
                        const std::vector<double>& axis_units, bool has_costs, bool has_plain_limit) {
        new (self) SharedGeometry{make_geometry(
            {family, dim, stored_width, is_weighted, parameters, axis_units, has_costs, has_plain_limit})};
    };
    nb::class_<SharedGeometry>(module, "Geometry", "One distance, in all its roles.")
        .def("__init__", construct, "family"_a, "dim"_a, "stored_width"_a, "is_weighted"_a, "parameters"_a,
             "axis_units"_a, "has_costs"_a, "has_plain_limit"_a)
        .def_prop_ro("site_width", [](const SharedGeometry& self) { return self.layout().site_width; })
        .def_prop_ro("place_column",
                     [](const SharedGeometry& self) { return self.layout().site_place.first; })
        .def_prop_ro("has_cut_metric",
                     [](const SharedGeometry& self) { return (*self).cut_metric().has_value(); })
        .def("derive", derive, "stored"_a,
             "Whole sites from their stored columns, and (row, cause) for each bad one.")
        .def("faults", faults_of, "points"_a, "(row, cause) for each point that is bad as a whole.")
        .def("has_curvature", has_curvature, "sites"_a, "Whether leaves of such sites can be convexified.")
        .def("distances", all_distances, "queries"_a, "sites"_a, "From each query to each site.")
        .def("paired_distances", paired_distances, "queries"_a, "sites"_a,
             "From each query to the site beside it.");
    nb::class_<Traits>(module, "Traits", "The fixed facts of a family. geometry.hpp defines each.")
        .def_ro("is_symmetric", &Traits::is_symmetric)
        .def_ro("is_on_sphere", &Traits::is_on_sphere)
        .def_ro("is_between_places", &Traits::is_between_places)
        .def_ro("ignores_scale", &Traits::ignores_scale)
        .def_ro("has_matrices", &Traits::has_matrices)
        .def_ro("has_unit_of_axes", &Traits::has_unit_of_axes)
        .def_ro("has_squared_unit", &Traits::has_squared_unit)
        .def_ro("takes_period", &Traits::takes_period)
        .def_ro("is_euclidean", &Traits::is_euclidean)
        .def_ro("is_native", &Traits::is_native)
        .def_ro("keys_are_bounds", &Traits::keys_are_bounds)
        .def_ro("tiny", &Traits::tiny)
        .def_ro("is_continuous_at_zero", &Traits::is_continuous_at_zero)
        .def_ro("serves_far_cells", &Traits::serves_far_cells)
        .def_ro("has_regions", &Traits::has_regions)
        .def_ro("splits_by_place", &Traits::splits_by_place)
        .def_ro("has_quick_tree", &Traits::has_quick_tree)
        .def_ro("prefers_small_leaves", &Traits::prefers_small_leaves)
        .def_ro("eps_of_models", &Traits::eps_of_models);
    module.def("traits_of", traits_of, "family"_a);
    module.def("unserved", unserved, "points"_a, "low"_a, "high"_a, "tiny"_a,
               "(row, axis) for the first coordinate of each row that is out of range.");
}

}  // namespace annstore::bindings
