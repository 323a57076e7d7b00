// Batches of queries.
#include "search/cells.hpp"
#include "search/locality.hpp"
#include "search/tree_sites.hpp"
#include "searcher.hpp"
#include "shapes.hpp"

namespace annstore::bindings {
namespace {

using OptionalRows = std::optional<Array<const uint32_t, 1>>;
using EffortCounts = nb::typed<nb::dict, nb::str, int>;
using MatchArrays = std::tuple<Array<int64_t, 1>, Array<int64_t, 1>, Array<double, 1>>;

EffortCounts counts_of(const Effort& effort) {
    nb::dict counts;
    counts["leaves"] = effort.leaves;
    counts["planes"] = effort.planes;
    counts["evaluations"] = effort.evaluations;
    counts["tree_searches"] = effort.tree_searches;
    counts["approximations"] = effort.approximations;
    return EffortCounts(counts);
}

MatchArrays arrays_of(Matches& matches) {
    size_t count = matches.ids.size();
    return {to_array(std::move(matches.queries), count), to_array(std::move(matches.ids), count),
            to_array(std::move(matches.distances), count)};
}

void construct_restriction(Restriction* self, const Searcher& searcher, const std::optional<Ids>& allowed,
                           const std::optional<Ids>& excluded) {
    auto set_of = [](const std::optional<Ids>& ids) {
        return ids ? std::optional(IdSet(ids->data(), ids->size())) : std::nullopt;
    };
    new (self) Restriction(set_of(allowed), set_of(excluded), searcher.segments);
}

// Python's `Queries`: the points, an id for each to skip, its group's root in each segment, whether the
// ids below the skipped one are left out too, the limit on plain distances, and any shapes, with the number
// there of each query's.
using Asked = std::tuple<Table, std::optional<Ids>, std::optional<Array<const uint64_t, 2>>, bool, double,
                         std::optional<std::pair<const HeldShapes*, Ids>>>;

void set_shapes(const Searcher& searcher, const HeldShapes* shapes, const Ids& numbers, Queries& queries) {
    const Pieces* pieces = as_pieces(*searcher.cache.geometry);
    require_fit(shapes && pieces && int64_t(numbers.size()) == queries.batch);
    require_fit(pieces->settings.kind == (shapes->view.is_on_sphere ? PieceKind::GLOBE : PieceKind::PLANE));
    auto is_a_shape = [&](int64_t number) { return 0 <= number && number < shapes->count(); };
    require_fit(std::all_of(numbers.data(), numbers.data() + numbers.size(), is_a_shape));
    queries.shapes = &shapes->view;
    queries.shape_numbers = numbers.data();
}

Queries queries_of(const Searcher& searcher, const Asked& asked, const OptionalRows& rows,
                   const Restriction* restriction) {
    const auto& [inputs, skipped, roots, skips_lower_ids, plain_limit, shapes] = asked;
    const size_t batch = inputs.shape(0);
    require_fit(int(inputs.shape(1)) == searcher.layout.input_width);
    require_fit(!restriction || restriction->grounds.size() == searcher.segments.size());
    require_fit(!skipped || skipped->size() == batch);
    require_fit(!roots || (roots->shape(0) == batch && roots->shape(1) == searcher.segments.size()));
    Queries queries{inputs.data(), int64_t(batch)};
    queries.skipped = skipped ? skipped->data() : nullptr;
    queries.roots = roots ? roots->data() : nullptr;
    queries.skips_lower_ids = skips_lower_ids;
    queries.plain_limit = plain_limit;
    require_fit(plain_limit == INF || searcher.layout.has_plain_limit || searcher.layout.is_of_pieces);
    if (shapes) set_shapes(searcher, shapes->first, shapes->second, queries);
    if (!rows) return queries;
    queries.rows = rows->data();
    queries.count = int64_t(rows->size());
    require_fit(
        std::all_of(queries.rows, queries.rows + queries.count, [&](uint32_t row) { return row < batch; }));
    return queries;
}

Array<uint32_t, 1> order_of(const Searcher& searcher, nb::handle host_object, const Table& inputs, int slice,
                            int slices) {
    const size_t count = inputs.shape(0);
    require_fit(0 <= slice && slice < slices);
    require_fit(int(inputs.shape(1)) == searcher.layout.input_width && count <= INT32_MAX);
    PythonHost host(host_object);
    std::vector<uint32_t> order;
    {
        WithoutGil unlocked;
        order = locality_order(searcher.layout, host, inputs.data(), uint32_t(count), {slice, slices});
    }
    const size_t found = order.size();
    return to_array(std::move(order), found);
}

EffortCounts nearest(const Searcher& searcher, nb::handle host_object, const Asked& asked,
                     const OptionalRows& rows, double eps, double max_distance, Restriction* restriction,
                     const Array<double, 2>& distances, const Array<int64_t, 2>& ids,
                     const std::optional<Array<double, 3>>& columns) {
    const Queries queries = queries_of(searcher, asked, rows, restriction);
    const size_t k = ids.shape(1);
    const size_t results = queries.batch * k;
    require_fit(k > 0 && k <= INT32_MAX && ids.size() == results && distances.size() == results);
    require_fit((columns ? columns->size() : 0) == results * searcher.result_width);
    PythonHost host(host_object);
    const Results out{distances.data(), ids.data(), columns ? columns->data() : nullptr};
    return counts_of(searcher.run(
        host, restriction, [&](auto& search) { search.nearest(queries, {int(k), eps, max_distance}, out); }));
}

std::tuple<int64_t, MatchArrays, Array<double, 2>, EffortCounts> within(
    const Searcher& searcher, nb::handle host_object, const Asked& asked, const OptionalRows& rows,
    const Numbers& radii, bool is_sorted, size_t enough, Restriction* restriction) {
    const Queries queries = queries_of(searcher, asked, rows, restriction);
    require_fit(int64_t(radii.size()) == queries.batch);
    PythonHost host(host_object);
    Matches found;
    int64_t done = 0;
    const Effort effort = searcher.run(host, restriction, [&](auto& search) {
        done = search.within(queries, radii.data(), is_sorted, enough, found);
    });
    auto columns = to_array(std::move(found.columns), found.ids.size(), searcher.result_width);
    return {done, arrays_of(found), columns, counts_of(effort)};
}

// Where each query's results begin, and then their end.
const int64_t* checked_starts(const Ids& starts, const Queries& queries, size_t ids, size_t distances) {
    const int64_t* start = starts.data();
    require_fit(int64_t(starts.size()) == queries.batch + 1 && ids == distances);
    require_fit(start[0] == 0 && std::is_sorted(start, start + starts.size()) &&
                size_t(start[queries.batch]) == ids);
    return start;
}

void fill_closest(const Searcher& searcher, nb::handle host_object, const Asked& asked,
                  const OptionalRows& rows, Restriction* restriction, const Ids& starts, const Ids& ids,
                  const Numbers& distances, const Array<double, 2>& contacts) {
    const Queries queries = queries_of(searcher, asked, rows, restriction);
    const int64_t* start = checked_starts(starts, queries, ids.size(), distances.size());
    require_fit(searcher.layout.is_of_pieces && contacts.nbytes() == ids.size() * sizeof(Contact));
    PythonHost host(host_object);
    WithoutGil unlocked;
    ShapeSearch search(searcher.cache, searcher.segments, host);
    search.restriction = restriction;
    search.closest(queries, start, ids.data(), distances.data(), reinterpret_cast<Contact*>(contacts.data()));
}

void fill_within(const Searcher& searcher, nb::handle host_object, const Asked& asked,
                 const OptionalRows& rows, const Numbers& radii, bool is_sorted, Restriction* restriction,
                 const Ids& starts, const Array<int64_t, 1>& ids, const Array<double, 1>& distances) {
    const Queries queries = queries_of(searcher, asked, rows, restriction);
    require_fit(int64_t(radii.size()) == queries.batch && !searcher.layout.is_of_pieces);
    const int64_t* start = checked_starts(starts, queries, ids.size(), distances.size());
    PythonHost host(host_object);
    WithoutGil unlocked;
    Search search(searcher.cache, searcher.segments, host);
    search.restriction = restriction;
    search.within(queries, radii.data(), is_sorted, start, {distances.data(), ids.data()});
}

void count_within(const Searcher& searcher, nb::handle host_object, const Asked& asked,
                  const OptionalRows& rows, const Numbers& radii, Restriction* restriction,
                  const Array<int64_t, 1>& counts) {
    const Queries queries = queries_of(searcher, asked, rows, restriction);
    require_fit(int64_t(radii.size()) == queries.batch && counts.size() == radii.size());
    PythonHost host(host_object);
    searcher.run(host, restriction,
                 [&](auto& search) { search.count(queries, radii.data(), counts.data()); });
}

bool fill_tree_sites(const Searcher& searcher, nb::handle host_object, size_t segment,
                     const Array<int64_t, 1>& ids, const Array<double, 2>& points) {
    if (!has_columns_of_coordinates(*searcher.cache.geometry)) return false;
    require_fit(segment < searcher.segments.size());
    require_fit(points.shape(0) == ids.size() && int(points.shape(1)) == searcher.layout.dim);
    PythonHost host(host_object);
    WithoutGil unlocked;
    list_tree_sites(searcher.cache, host, searcher.segments[segment], ids.size(), ids.data(), points.data());
    return true;
}

void in_query_order(const std::vector<std::tuple<Ids, Ids, Numbers>>& parts, size_t queries,
                    const MatchArrays& out) {
    size_t total = 0;
    std::vector<MatchColumns> columns;
    for (const auto& [numbers, ids, distances] : parts) {
        require_fit(numbers.size() == ids.size() && ids.size() == distances.size());
        const int64_t* first = numbers.data();
        require_fit(std::all_of(first, first + ids.size(), [&](size_t number) { return number < queries; }));
        columns.push_back({first, ids.data(), distances.data(), ids.size()});
        total += ids.size();
    }
    const auto& [numbers, ids, distances] = out;
    require_fit(numbers.size() == total && ids.size() == total && distances.size() == total);
    WithoutGil unlocked;
    sort_by_query(columns, queries, numbers.data(), ids.data(), distances.data());
}

Array<double, 3> cells(const Searcher& searcher, nb::handle host_object, const std::vector<double>& low,
                       const std::vector<double>& high) {
    const size_t dim = searcher.layout.dim;
    require_fit(low.size() == dim && high.size() == dim);
    PythonHost host(host_object);
    std::vector<double> boxes;
    auto has_diagram = [](const Segment& segment) { return !segment.diagram.roots.empty(); };
    const bool has_any = std::any_of(searcher.segments.begin(), searcher.segments.end(), has_diagram);
    for (const Segment& segment : searcher.segments)
        if (has_diagram(segment) || !has_any)
            list_cells(searcher.cache, host, segment, low.data(), high.data(), boxes);
    size_t count = boxes.size() / 2 / dim;
    return to_array(std::move(boxes), count, 2, dim);
}

}  // namespace

void bind_search(nb::module_& module) {
    constexpr int RESULT = 0;
    constexpr int SELF = 1;
    constexpr int CACHE = 2;
    constexpr int SEGMENTS = 3;
    constexpr int ALLOWED = 3;
    constexpr int EXCLUDED = 4;
    auto construct_cache = [](Cache* self, const SharedGeometry& geometry, size_t budget, bool keeps_sites) {
        new (self) Cache(geometry.shared, budget, keeps_sites);
    };
    nb::class_<Cache>(module, "Cache")
        .def("__init__", construct_cache, "geometry"_a, "budget"_a, "keeps_sites"_a)
        .def("lend", &Cache::lend, "bytes"_a);
    nb::class_<Searcher> searcher(module, "Searcher", "It holds on to `segments`, which must not change.");
    nb::class_<Restriction>(module, "Restriction", "The ids are sorted, and are not copied.")
        .def("__init__", construct_restriction, "searcher"_a, "allowed"_a.noconvert().none(),
             "excluded"_a.noconvert().none(), nb::keep_alive<SELF, ALLOWED>(),
             nb::keep_alive<SELF, EXCLUDED>());
    searcher
        .def(nb::init<Cache&, std::vector<Segment>, int>(), "cache"_a, "segments"_a, "result_width"_a,
             nb::keep_alive<SELF, CACHE>(), nb::keep_alive<SELF, SEGMENTS>())
        .def(
            "through",
            [](const Searcher& self, Cache& cache) {
                return Searcher(cache, self.segments, self.result_width);
            },
            "cache"_a, nb::keep_alive<RESULT, SELF>(), nb::keep_alive<RESULT, CACHE>(),
            "The same segments, in another cache.")
        .def("order", order_of, "host"_a, "queries"_a, "slice"_a, "slices"_a,
             "The rows of the queries in one slice of space, with near ones together.")
        .def("nearest", nearest, "host"_a, "queries"_a, "rows"_a.none(), "eps"_a, "max_distance"_a,
             "restriction"_a.none(), "distances"_a.noconvert(), "ids"_a.noconvert(),
             "columns"_a.noconvert().none(),
             "Fills those rows of the arrays, whose second axis gives k, and counts the work.")
        .def("within", within, "host"_a, "queries"_a, "rows"_a.none(), "radii"_a, "is_sorted"_a, "enough"_a,
             "restriction"_a.none(),
             "How many rows were done; their matches; those sites' columns; the work.")
        .def("fill_within", fill_within, "host"_a, "queries"_a, "rows"_a.none(), "radii"_a, "is_sorted"_a,
             "restriction"_a.none(), "starts"_a, "ids"_a.noconvert(), "distances"_a.noconvert(),
             "Writes the matches of those rows, which have been counted, each from its start on.")
        .def("fill_closest", fill_closest, "host"_a, "queries"_a, "rows"_a.none(), "restriction"_a.none(),
             "starts"_a, "ids"_a, "distances"_a, "contacts"_a.noconvert(),
             "For each result of those rows, writes the numbers of its Contact.")
        .def("count", count_within, "host"_a, "queries"_a, "rows"_a.none(), "radii"_a, "restriction"_a.none(),
             "counts"_a.noconvert(), "Fills those rows of `counts`.")
        .def("fill_sites", fill_tree_sites, "host"_a, "segment"_a, "ids"_a.noconvert(),
             "points"_a.noconvert(),
             "Writes all the sites of a segment, in the tree's order. False if its leaves cannot give them.")
        .def("cells", cells, "host"_a, "low"_a, "high"_a);
    module.attr("NO_TREE") = NO_TREE;
    module.def("in_query_order", in_query_order, "parts"_a, "queries"_a, "out"_a.noconvert(),
               "Joins matches. Those of one query keep their order.");
}

}  // namespace annstore::bindings
