// Shapes, and cutting them into the rows of a piece tree.
#include "shapes.hpp"

#include "shapes/arcs.hpp"
#include "shapes/cutter.hpp"
#include "shapes/pieces.hpp"
#include "shapes/whole.hpp"
#include "shapes/wkb.hpp"

namespace annstore::bindings {
namespace {

// Whether they run from 0 to `end`, and each is at least `step` above the one before.
bool are_starts(const Ids& starts, size_t end, int64_t step) {
    const int64_t* first = starts.data();
    const int64_t* last = first + starts.size();
    if (first == last || *first != 0 || last[-1] != int64_t(end)) return false;
    return std::adjacent_find(first, last, [&](int64_t a, int64_t b) { return b < a + step; }) == last;
}

void construct_shapes(HeldShapes* self, const Table& vertices, const Ids& path_starts,
                      const Array<const int8_t, 1>& kinds, const Ids& shape_starts, bool is_on_sphere,
                      bool has_great_circles, bool are_outlines) {
    require_fit(vertices.shape(1) == 2 && path_starts.size() == kinds.size() + 1);
    require_fit(are_starts(path_starts, vertices.shape(0), 1) && are_starts(shape_starts, kinds.size(), 0));
    const Shapes view{vertices.data(),     path_starts.data(), kinds.data(),
                      shape_starts.data(), is_on_sphere,       is_on_sphere && has_great_circles,
                      are_outlines};
    new (self) HeldShapes{vertices, path_starts, kinds, shape_starts, view};
}

using ShapeFaults = std::vector<std::tuple<int64_t, const char*>>;
using PathTuple = std::tuple<Array<double, 2>, Array<int64_t, 1>, Array<int8_t, 1>, Array<int64_t, 1>>;

std::pair<PathTuple, ShapeFaults> paths_of_wkb(const Array<const uint8_t, 1>& bytes, const Ids& starts,
                                               int32_t srid) {
    require_fit(are_starts(starts, bytes.size(), 0));
    PathArrays paths;
    ShapeFaults faults;
    {
        WithoutGil unlocked;
        paths.vertices.reserve(bytes.size() / sizeof(double));
        for (size_t row = 0; row + 1 < starts.size(); row++) {
            const char* first = reinterpret_cast<const char*>(bytes.data()) + starts(row);
            const std::string_view wkb(first, starts(row + 1) - starts(row));
            if (const char* fault = read_wkb(wkb, srid, paths)) faults.emplace_back(row, fault);
        }
    }
    const size_t vertices = paths.path_starts.back();
    const size_t count = paths.kinds.size();
    return {
        {to_array(std::move(paths.vertices), vertices, 2), to_array(std::move(paths.path_starts), count + 1),
         to_array(std::move(paths.kinds), count), to_array(std::move(paths.shape_starts), starts.size())},
        faults};
}

ShapeFaults faults_of_shapes(const HeldShapes& shapes) {
    ShapeFaults faults;
    WithoutGil unlocked;
    for (int64_t shape = 0; shapes.view.is_on_sphere && shape < shapes.count(); shape++)
        if (const char* fault = fault_on_sphere(shapes.view, shape)) faults.emplace_back(shape, fault);
    return faults;
}

// Gives Python's `take(shapes, rows)` the pieces in batches, since one shape may have more than fit in
// memory.
class PieceBatches {
public:
    PieceBatches(const Layout& layout, size_t size, nb::handle take)
        : layout(layout), size(size), take(take) {}

    // `terms` are the shape's weight and cost, of those that it has.
    void add(int64_t shape, const double* terms, const Edge& edge) {
        if (shapes.empty()) rows.reserve(size * layout.stored_width);
        shapes.push_back(shape);
        const size_t end = shapes.size() * layout.stored_width;
        if (end > rows.size()) rows.resize(least(end + GROWTH, size * layout.stored_width));
        const MutableSite row{&rows[end - layout.stored_width]};
        edge.write(layout, row);
        if (layout.is_weighted) row.at(layout.weight_field()) = terms[0];
        if (layout.has_costs) row.at(layout.cost_field()) = terms[layout.is_weighted];
        if (shapes.size() == size) flush();
    }

    void flush() {
        const size_t count = shapes.size();
        WithGil locked;
        if (count)
            take(to_array(std::exchange(shapes, {}), count),
                 to_array(std::exchange(rows, {}), count, layout.stored_width));
    }

private:
    static constexpr size_t GROWTH = 1024;  // numbers, since growing by one row takes as long as cutting it
    const Layout& layout;
    const size_t size;
    const nb::handle take;
    std::vector<int64_t> shapes;
    std::vector<double> rows;
};

void cut_shapes(const HeldShapes& shapes, const SharedGeometry& geometry, const Table& sites,
                size_t batch_rows, nb::handle take) {
    const Layout& layout = geometry.layout();
    const Pieces* pieces = as_pieces(*geometry);
    require_fit(pieces && pieces->has_shadows() && batch_rows > 0);
    require_fit(int64_t(sites.shape(0)) == shapes.count() &&
                int(sites.shape(1)) == 2 + layout.extremes_width());
    WithoutGil unlocked;
    PieceBatches batches(layout, batch_rows, take);
    int64_t shape = 0;
    auto add = [&](const Edge& edge) { batches.add(shape, sites.data() + shape * sites.shape(1) + 2, edge); };
    Cutter cutter(shapes.view, add, longest_whole_edge(shapes.view, shapes.count()));
    for (; shape < shapes.count(); shape++) cutter.cut(shape);
    batches.flush();
}

Array<double, 2> measure_shapes(const HeldShapes& shapes, nb::handle host_object, const Table& points) {
    require_fit(points.shape(1) == 2);
    std::vector<Vec2> listed(points.shape(0));
    for (size_t i = 0; i < listed.size(); i++) listed[i] = {points(i, 0), points(i, 1)};
    std::vector<double> distances(shapes.count() * listed.size());
    PythonHost host(host_object);
    {
        WithoutGil unlocked;
        measure_whole(shapes.view, shapes.count(), listed, host, distances.data());
    }
    return to_array(std::move(distances), shapes.count(), listed.size());
}

}  // namespace

void bind_shapes(nb::module_& module) {
    nb::enum_<PieceKind>(module, "PieceKind")
        .value("PLANE", PieceKind::PLANE)
        .value("GLOBE", PieceKind::GLOBE)
        .value("TRIANGLE", PieceKind::TRIANGLE);
    auto pieces = [](PieceKind kind, bool is_weighted, bool has_costs, bool are_points, int longitude_axis,
                     double scale) {
        return SharedGeometry{make_pieces({kind, is_weighted, has_costs, are_points, longitude_axis, scale})};
    };
    module.def("pieces", pieces, "kind"_a, "is_weighted"_a, "has_costs"_a, "are_points"_a, "longitude_axis"_a,
               "scale"_a, "The geometry of a piece tree. engine/shapes/pieces.hpp defines the arguments.");
    module.attr("MAX_NESTING") = MAX_NESTING;
    module.def("read_wkb", paths_of_wkb, "bytes"_a, "starts"_a, "srid"_a,
               "The first four arguments of Shapes, and (row, cause) for each bad value.");
    nb::class_<HeldShapes>(module, "Shapes", "engine/shapes/shapes.hpp defines the arguments.")
        .def("__init__", construct_shapes, "vertices"_a, "path_starts"_a, "kinds"_a, "shape_starts"_a,
             "is_on_sphere"_a, "has_great_circles"_a, "are_outlines"_a)
        .def("faults", faults_of_shapes, "(shape, cause) for each that cannot be cut.")
        .def("cut", cut_shapes, "pieces"_a, "sites"_a, "batch_rows"_a, "take"_a,
             "Calls take(shapes, rows) with each batch of pieces. `sites` has the stored row of each shape.")
        .def("distances", measure_shapes, "host"_a, "points"_a,
             "To each shape from each point, with no tree.");
}

}  // namespace annstore::bindings
