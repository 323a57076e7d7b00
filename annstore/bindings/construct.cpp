// The steps of a build. Each returns its records' payloads, whose node IDs count up from `first_node`.
#include "common.hpp"
#include "construct/cells/candidates.hpp"
#include "construct/cells/diagram.hpp"
#include "construct/cells/reproof.hpp"
#include "construct/cells/thinning.hpp"
#include "construct/convex/envelope.hpp"
#include "construct/planar/shared_tree.hpp"
#include "construct/site_tree/piece_tree.hpp"
#include "records/reader.hpp"

namespace annstore::bindings {
namespace {

using Payloads = nb::typed<nb::list, nb::bytes>;
using Point = std::vector<double>;

Payloads payloads_of(const RecordWriter& records) {
    nb::list payloads;
    for (size_t i = 0; i < records.count(); i++)
        payloads.append(nb::bytes(records.payload(i).data(), records.payload(i).size()));
    return Payloads(payloads);
}

std::tuple<Subtree, Payloads, Array<int64_t, 1>> build_tree(const SharedGeometry& geometry,
                                                            nb::handle host_object, const Ids& ids,
                                                            const Table& rows, uint64_t first_node) {
    SiteTable sites = site_table(*geometry, rows);
    require_fit(ids.size() > 0 && ids.size() == rows.shape(0));
    PythonHost host(host_object);
    RecordWriter records(shape_of(geometry.layout()), first_node);
    std::vector<int64_t> leaves(ids.size());
    Subtree tree;
    {
        WithoutGil unlocked;
        tree = build_site_tree(*geometry, host, ids.data(), sites, int(ids.size()), records, leaves.data());
    }
    return {std::move(tree), payloads_of(records), to_array(std::move(leaves), ids.size())};
}

std::tuple<Array<int64_t, 1>, Subtree, Subtree, Payloads> build_trees(const SharedGeometry& geometry,
                                                                      nb::handle host_object, const Ids& ids,
                                                                      const Table& rows, const Ids& edges,
                                                                      uint64_t first_node) {
    const SiteTable sites = site_table(*geometry, rows);
    require_fit(ids.size() == rows.shape(0) && edges.size() >= 2);
    const size_t count = edges.size() - 1;
    const int64_t* edge = edges.data();
    require_fit(edge[0] == 0 && size_t(edge[count]) == ids.size());
    require_fit(std::adjacent_find(edge, edge + count + 1, std::greater_equal<>()) == edge + count + 1);
    PythonHost host(host_object);
    RecordWriter records(shape_of(geometry.layout()), first_node);
    std::vector<int64_t> roots(count);
    std::vector<int64_t> leaves(ids.size());
    Subtree first;
    Subtree last;
    {
        WithoutGil unlocked;
        for (size_t i = 0; i < count; i++) {
            host.tick();
            const int64_t* own_ids = ids.data() + edge[i];
            const SiteTable own{sites[edge[i]].numbers, sites.width};
            const auto size = int(edge[i + 1] - edge[i]);
            const Pieces* pieces = as_pieces(*geometry);
            last = pieces ? build_piece_tree(*pieces, host, own_ids, own, size, records)
                          : build_site_tree(*geometry, host, own_ids, own, size, records, leaves.data());
            roots[i] = int64_t(last.root);
            if (i == 0) first = last;
        }
    }
    return {to_array(std::move(roots), count), std::move(first), std::move(last), payloads_of(records)};
}

std::tuple<std::vector<Subtree>, Payloads> build_pieces(const SharedGeometry& geometry,
                                                        nb::handle host_object, const Ids& ids,
                                                        const Table& rows, uint64_t first_node) {
    const SiteTable table = site_table(*geometry, rows);
    const Pieces* pieces = as_pieces(*geometry);
    require_fit(pieces && ids.size() == rows.shape(0) && ids.size() > 0);
    PythonHost host(host_object);
    RecordWriter records(shape_of(geometry.layout()), first_node);
    std::vector<Subtree> trees;
    {
        WithoutGil unlocked;
        trees = build_piece_trees(*pieces, host, ids.data(), table, int(ids.size()), records);
    }
    return {std::move(trees), payloads_of(records)};
}

std::tuple<Subtree, Payloads> join_trees(const SharedGeometry& geometry, const std::vector<Subtree>& regions,
                                         uint64_t first_node) {
    require_fit(!regions.empty());
    RecordWriter records(shape_of(geometry.layout()), first_node);
    Subtree tree = join_site_trees(geometry.layout(), regions, records);
    return {std::move(tree), payloads_of(records)};
}

void construct_settings(DiagramSettings* self, double eps, int leaf_cap, Convexify convexify,
                        int empty_levels, bool prefers_exact, bool is_complete, bool takes_all,
                        size_t max_candidates, int64_t base_work, int64_t base_witnesses, int64_t work_each,
                        int64_t witnesses_each, int own_sites, int shared_cap) {
    Budget base{base_work, base_witnesses};
    Budget each{work_each, witnesses_each};
    new (self) DiagramSettings{eps,       leaf_cap,       convexify, empty_levels, prefers_exact, is_complete,
                               takes_all, max_candidates, base,      each,         own_sites,     shared_cap};
}

using Corners = std::pair<Point, Point>;

OwnSites own_sites(const SharedGeometry& geometry, const Ids& ids, const Table& rows, const Corners& cell,
                   const Corners& whole_box) {
    require_fit(ids.size() > 0 && ids.size() == rows.shape(0) && (*geometry).cut_metric());
    return {ids.data(), site_table(*geometry, rows), int(ids.size()), make_box(cell.first, cell.second),
            make_box(whole_box.first, whole_box.second)};
}

SiteList find_rim(const SharedGeometry& geometry, nb::handle host_object, const Ids& ids, const Table& rows,
                  const Corners& cell, const Corners& whole_box) {
    const OwnSites own = own_sites(geometry, ids, rows, cell, whole_box);
    PythonHost host(host_object);
    WithoutGil unlocked;
    return rim_of_region(*geometry, host, own);
}

std::optional<std::tuple<Subtree, Payloads, Array<int64_t, 1>, DiagramPart, Payloads>> build_both_trees(
    const SharedGeometry& geometry, nb::handle host_object, const Ids& ids, const Table& rows,
    const Corners& cell, const Corners& whole_box, const Segment& rims, const DiagramSettings& settings,
    uint64_t first_tree_node, uint64_t first_cell_node) {
    const OwnSites own = own_sites(geometry, ids, rows, cell, whole_box);
    PythonHost host(host_object);
    RecordWriter tree_records(shape_of(geometry.layout()), first_tree_node);
    RecordWriter cell_records(shape_of(geometry.layout()), first_cell_node);
    std::vector<int64_t> leaves(ids.size());
    SharedTree both;
    {
        WithoutGil unlocked;
        DistinctSites near(geometry.layout(), true);
        const Gathering how{1, settings.takes_all, settings.max_candidates};
        if (!gather_candidates(geometry.shared, host, rims, own.cell, how, near)) return std::nullopt;
        both = build_shared_tree(*geometry, host, own, near, settings, tree_records, cell_records,
                                 leaves.data());
    }
    return std::tuple(std::move(both.tree), payloads_of(tree_records),
                      to_array(std::move(leaves), ids.size()), both.cells, payloads_of(cell_records));
}

std::tuple<DiagramPart, Payloads> build_one_region(const SharedGeometry& geometry, nb::handle host_object,
                                                   const Segment& segment, const Point& low,
                                                   const Point& high, int face, const Point& centre,
                                                   double radius, const DiagramSettings& settings,
                                                   uint64_t first_node) {
    Frame frame = make_frame(centre, radius);
    (*geometry).set_units(frame);
    Cell cell = make_box(low, high);
    require_fit(cell.dim == geometry.layout().dim && face < 2 * cell.dim);
    cell.face = face;
    cell.frame = &frame;
    PythonHost host(host_object);
    RecordWriter records(shape_of(geometry.layout()), first_node);
    DiagramPart part;
    {
        WithoutGil unlocked;
        part = build_region(geometry.shared, host, segment, cell, settings, records);
    }
    return {part, payloads_of(records)};
}

std::tuple<DiagramPart, Payloads> join_all_regions(const SharedGeometry& geometry, const Ids& axes,
                                                   const Numbers& positions,
                                                   const std::vector<DiagramPart>& regions,
                                                   uint64_t first_node) {
    require_fit(axes.size() == positions.size() && axes.size() + 1 == regions.size());
    std::vector<Cut> cuts(axes.size());
    for (size_t i = 0; i < cuts.size(); i++) cuts[i] = {int(axes.data()[i]), positions.data()[i]};
    RecordWriter records(shape_of(geometry.layout()), first_node);
    DiagramPart part = join_regions(geometry.layout().dim, cuts, regions, records);
    return {part, payloads_of(records)};
}

SiteList thin_cell(const SharedGeometry& geometry, nb::handle host_object, const Table& rows,
                   const Point& low, const Point& high, double eps, bool is_pairwise) {
    Cell cell = make_box(low, high);
    require_fit(cell.dim == geometry.layout().dim);
    PythonHost host(host_object);
    return thin_one_cell(*geometry, host, site_table(*geometry, rows), int(rows.shape(0)), cell, eps,
                         is_pairwise);
}

// `function(lows, highs)` returns the two tables that `sample` must fill, flattened.
class PythonFunctions final : public SmoothFunctions {
public:
    PythonFunctions(nb::handle function, size_t count) : function(function), count(count) {}

    void sample(const std::vector<Cell>& boxes, double* floors, double* tangents) override {
        const size_t dim = boxes[0].dim;
        std::vector<double> lows;
        std::vector<double> highs;
        for (const Cell& box : boxes) {
            lows.insert(lows.end(), box.low, box.low + dim);
            highs.insert(highs.end(), box.high, box.high + dim);
        }
        nb::object tables = function(to_array(std::move(lows), boxes.size(), dim),
                                     to_array(std::move(highs), boxes.size(), dim));
        copy(tables[0], boxes.size() * count << dim, floors);
        copy(tables[1], boxes.size() * count * (dim + 1), tangents);
    }

private:
    nb::handle function;
    size_t count;

    static void copy(nb::handle table, size_t size, double* to) {
        auto numbers = nb::cast<Numbers>(table);
        require_fit(numbers.size() == size);
        std::copy_n(numbers.data(), size, to);
    }
};

Envelope::Status build_envelope(Envelope& envelope, nb::handle host_object, nb::handle sample, int functions,
                                const Point& low, const Point& high, double curvature, double eps,
                                size_t max_planes) {
    PythonHost host(host_object);
    PythonFunctions sampled(sample, functions);
    return envelope.build({make_box(low, high), functions, curvature, eps, 0, max_planes}, sampled, host);
}

Array<int64_t, 1> envelope_witnesses(const Envelope& envelope, const Table& points) {
    const size_t dim = points.shape(1);
    require_fit(!envelope.planes.columns.empty() && dim == envelope.planes.centre.size());
    std::vector<int64_t> found(points.shape(0));
    {
        WithoutGil unlocked;
        for (size_t i = 0; i < found.size(); i++) found[i] = envelope.witness(points.data() + i * dim);
    }
    return to_array(std::move(found), points.shape(0));
}

std::pair<int64_t, int64_t> prove_leaves(const SharedGeometry& geometry, nb::handle host_object,
                                         const Segment& segment, bool takes_all) {
    PythonHost host(host_object);
    WithoutGil unlocked;
    const Reproof counts = prove_diagram(geometry.shared, host, segment, takes_all);
    return {counts.proved, counts.undecided};
}

// Tasks return these two from other processes, so they can be pickled.
void bind_results(nb::module_& module) {
    using TreeState = std::tuple<uint64_t, int64_t, int64_t, int64_t, int64_t, std::vector<double>, int64_t,
                                 uint64_t, std::vector<double>>;
    nb::class_<Subtree>(module, "Subtree")
        .def_ro("root", &Subtree::root)
        .def_ro("depth", &Subtree::depth)
        .def_ro("leaves", &Subtree::leaves)
        .def_ro("shrinks", &Subtree::shrinks)
        .def("__getstate__",
             [](const Subtree& tree) {
                 return TreeState(tree.root, tree.least_id, tree.depth, tree.leaves, tree.shrinks,
                                  tree.summary, tree.sites, tree.first_leaf, tree.extremes);
             })
        .def("__setstate__", [](Subtree* self, const TreeState& state) {
            std::apply([&](const auto&... fields) { new (self) Subtree{fields...}; }, state);
        });

    using PartState =
        std::tuple<uint64_t, int64_t, int64_t, int64_t, int64_t, int64_t, int64_t, int64_t, int64_t, int64_t>;
    nb::class_<DiagramPart>(module, "DiagramPart", "A new one stands for a region that no point reaches.")
        .def(nb::init<>())
        .def_ro("root", &DiagramPart::root)
        .def_ro("depth", &DiagramPart::depth)
        .def_ro("leaves", &DiagramPart::leaves)
        .def_ro("search_leaves", &DiagramPart::search_leaves)
        .def_ro("planes", &DiagramPart::planes)
        .def_ro("witnesses", &DiagramPart::witnesses)
        .def_ro("convexified", &DiagramPart::convexified)
        .def_ro("exact_leaves", &DiagramPart::exact_leaves)
        .def_ro("shared_leaves", &DiagramPart::shared_leaves)
        .def_ro("unserved_sites", &DiagramPart::unserved_sites)
        .def("__getstate__",
             [](const DiagramPart& part) {
                 return PartState(part.root, part.depth, part.leaves, part.search_leaves, part.planes,
                                  part.witnesses, part.convexified, part.exact_leaves, part.shared_leaves,
                                  part.unserved_sites);
             })
        .def("__setstate__", [](DiagramPart* self, const PartState& state) {
            std::apply([&](const auto&... fields) { new (self) DiagramPart{fields...}; }, state);
        });
}

}  // namespace

void bind_construct(nb::module_& module) {
    bind_results(module);
    nb::enum_<Convexify>(module, "Convexify")
        .value("NEVER", Convexify::NEVER)
        .value("WHERE_FASTER", Convexify::WHERE_FASTER)
        .value("ALWAYS", Convexify::ALWAYS);
    nb::class_<DiagramSettings>(module, "DiagramSettings")
        .def("__init__", construct_settings, "eps"_a, "leaf_cap"_a, "convexify"_a, "empty_levels"_a,
             "prefers_exact"_a, "is_complete"_a, "takes_all"_a, "max_candidates"_a, "base_work"_a,
             "base_witnesses"_a, "work_each"_a, "witnesses_each"_a, "own_sites"_a, "shared_cap"_a);
    module.def("build_tree", build_tree, "geometry"_a, "host"_a, "ids"_a, "sites"_a, "first_node"_a,
               "The tree, its payloads, and the leaf of each site.");
    module.def("find_rim", find_rim, "geometry"_a, "host"_a, "ids"_a, "sites"_a, "cell"_a, "whole_box"_a,
               "The rows of a region's sites that may be the nearest beyond its cell.");
    module.def("build_both_trees", build_both_trees, "geometry"_a, "host"_a, "ids"_a, "sites"_a, "cell"_a,
               "whole_box"_a, "rims"_a, "settings"_a, "first_tree_node"_a, "first_cell_node"_a,
               "What build_tree and build_region give. None if too many sites of the rims are near.");
    module.def(
        "build_trees", build_trees, "geometry"_a, "host"_a, "ids"_a, "sites"_a, "edges"_a, "first_node"_a,
        "A tree of the sites between each two edges: the roots, the first and the last tree, the records.");
    module.def("build_pieces", build_pieces, "geometry"_a, "host"_a, "ids"_a, "rows"_a, "first_node"_a,
               "One or two trees, which are still to be joined, and their records.");
    module.def("join_trees", join_trees, "geometry"_a, "regions"_a, "first_node"_a);
    module.def("build_region", build_one_region, "geometry"_a, "host"_a, "segment"_a, "low"_a, "high"_a,
               "face"_a, "centre"_a, "radius"_a, "settings"_a, "first_node"_a);
    module.def("join_regions", join_all_regions, "geometry"_a, "axes"_a, "cuts"_a, "regions"_a,
               "first_node"_a);
    module.def("thin_cell", thin_cell, "geometry"_a, "host"_a, "sites"_a, "low"_a, "high"_a, "eps"_a,
               "is_pairwise"_a);
    module.def("prove_leaves", prove_leaves, "geometry"_a, "host"_a, "segment"_a, "takes_all"_a,
               "How many of an audited diagram's leaves are proved again, and how many are undecided.");

    nb::enum_<Envelope::Status>(module, "EnvelopeStatus")
        .value("COMPLETE", Envelope::Status::COMPLETE)
        .value("TOO_MANY_PLANES", Envelope::Status::TOO_MANY_PLANES)
        .value("TOO_CURVED", Envelope::Status::TOO_CURVED);
    nb::class_<Envelope>(module, "Envelope")
        .def(nb::init<>())
        .def("build", build_envelope, "host"_a, "sample"_a, "functions"_a, "low"_a, "high"_a, "curvature"_a,
             "eps"_a, "max_planes"_a)
        .def("witnesses", envelope_witnesses, "points"_a)
        .def_prop_ro("planes", [](const Envelope& self) { return self.planes.count(); });
}

}  // namespace annstore::bindings
