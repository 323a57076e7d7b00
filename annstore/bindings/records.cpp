// Segments, and reading or checking their records outside a search.
#include "common.hpp"
#include "records/audit.hpp"
#include "records/dense_ids.hpp"
#include "records/id_lookup.hpp"

namespace annstore::bindings {
namespace {

void construct_diagram(Diagram* self, const std::vector<uint64_t>& roots, int64_t records,
                       const std::vector<double>& low, const std::vector<double>& high,
                       const std::vector<double>& centre, double radius, double eps, bool is_mostly_exact) {
    require_fit(roots.size() == 1 || roots.size() == 1 + 2 * low.size());
    require_fit(centre.size() == low.size());
    new (self) Diagram{roots, records, make_box(low, high), make_frame(centre, radius), eps, is_mostly_exact};
}

void construct_segment(Segment* self, const SharedGeometry& geometry, uint32_t number, uint64_t tree_root,
                       int64_t tree_records, int64_t leaves_before_eps, const Diagram* diagram,
                       const std::optional<Ids>& deleted, const CompressedIdSet* matching, uint64_t id_root) {
    require_fit(!diagram || diagram->box.dim == geometry.layout().dim);
    std::shared_ptr<Deletions> deletions;
    const int64_t* ids = deleted ? deleted->data() : nullptr;
    const size_t count = deleted ? deleted->size() : 0;
    if (count || matching) deletions = std::make_shared<Deletions>(ids, count, tree_records, matching);
    new (self) Segment{number,    tree_root, tree_records, leaves_before_eps, diagram ? *diagram : Diagram{},
                       deletions, id_root};
    (*geometry).set_units(self->diagram.frame);
}

void append_ids(CompressedIdSet& set, const Ids& ids) {
    require_fit(set.can_take(ids.data(), ids.size()));
    set.append(ids.data(), ids.size());
}

std::tuple<Array<int64_t, 1>, Array<double, 2>> read_leaves(const SharedGeometry& geometry,
                                                            nb::handle host_object, uint32_t segment,
                                                            const std::vector<uint64_t>& nodes) {
    const Layout& layout = geometry.layout();
    PythonHost host(host_object);
    RecordReader reader(*geometry, host);
    AnyRecord record;
    std::vector<int64_t> ids;
    std::vector<double> stored;
    read_each(host, segment, nodes, [&](size_t i, std::string_view payload) {
        reader.parse(segment, nodes[i], View::SITE_TREE, payload, record);
        if (record.kind != NodeKind::TREE_LEAF) return;
        SiteTable sites{record.leaf.sites.data(), layout.site_width};
        size_t at = stored.size();
        stored.resize(at + record.leaf.ids.size() * layout.stored_width);
        for (size_t j = 0; j < record.leaf.ids.size(); j++)
            copy_numbers(sites[j].numbers, layout.stored_width, &stored[at + j * layout.stored_width]);
        ids.insert(ids.end(), record.leaf.ids.begin(), record.leaf.ids.end());
    });
    size_t count = ids.size();
    return {to_array(std::move(ids), count), to_array(std::move(stored), count, layout.stored_width)};
}

nb::bytes payload_of_ids(const Ids& ids, const std::optional<Ids>& nodes) {
    require_fit(ids.size() > 0 && (!nodes || nodes->size() == ids.size()));
    const std::string payload = encode_ids(ids.data(), nodes ? nodes->data() : nullptr, ids.size());
    return nb::bytes(payload.data(), payload.size());
}

Array<int64_t, 2> ids_in(uint32_t segment, uint64_t node, const nb::bytes& payload, bool has_nodes) {
    IdTable table;
    decode_ids(segment, node, {payload.c_str(), payload.size()}, has_nodes, table);
    std::vector<int64_t> columns = std::move(table.ids);
    const size_t rows = columns.size();
    for (size_t row = 0; has_nodes && row < rows; row++) columns.push_back(int64_t(table.node(row)));
    return to_array(std::move(columns), has_nodes ? 2 : 1, rows);
}

std::tuple<Array<int64_t, 1>, Array<int32_t, 1>, Array<int64_t, 2>> places_of_ids(nb::handle host_object,
                                                                                  uint32_t segment,
                                                                                  uint64_t root,
                                                                                  const Ids& ids) {
    const size_t count = ids.size();
    PythonHost host(host_object);
    std::vector<int64_t> leaves(count);
    std::vector<int32_t> rows(count);
    std::vector<int64_t> blocks;
    {
        WithoutGil unlocked;
        for (IdSpan span : find_ids(host, segment, root, ids.data(), count, leaves.data(), rows.data()))
            for (uint64_t field : {span.node, uint64_t(span.begin), uint64_t(span.end), uint64_t(span.rows)})
                blocks.push_back(int64_t(field));
    }
    const size_t block_count = blocks.size() / 4;
    return {to_array(std::move(leaves), count), to_array(std::move(rows), count),
            to_array(std::move(blocks), block_count, 4)};
}

std::tuple<Array<int64_t, 1>, Array<int64_t, 2>> ids_of_blocks(nb::handle host_object, uint32_t segment,
                                                               const std::vector<uint64_t>& nodes) {
    PythonHost host(host_object);
    std::vector<int64_t> ids;
    std::vector<int64_t> blocks;
    IdTable table;
    read_each(host, segment, nodes, [&](size_t i, std::string_view payload) {
        decode_ids(segment, nodes[i], payload, true, table);
        ids.insert(ids.end(), table.ids.begin(), table.ids.end());
        blocks.insert(blocks.end(), {int64_t(nodes[i]), int64_t(table.ids.size()), 0, 0});
    });
    const size_t count = ids.size();
    return {to_array(std::move(ids), count), to_array(std::move(blocks), nodes.size(), 4)};
}

std::optional<std::tuple<Array<int64_t, 1>, Array<int64_t, 1>>> rank_dense_ids(const Ids& ids) {
    require_fit(ids.size() > 0);
    std::vector<int64_t> positions;
    std::vector<int64_t> distinct;
    {
        WithoutGil unlocked;
        const DenseIds dense(ids.data(), ids.size());
        if (!dense.are_dense()) return std::nullopt;
        positions.resize(ids.size());
        distinct = dense.rank(positions.data());
    }
    const size_t count = distinct.size();
    return std::tuple(to_array(std::move(distinct), count), to_array(std::move(positions), ids.size()));
}

std::tuple<Census, Census> audit(const SharedGeometry& geometry, nb::handle host_object,
                                 const Segment& segment) {
    PythonHost host(host_object);
    return {audit_tree(*geometry, host, segment), audit_diagram(*geometry, host, segment)};
}

Census census_of_groups(const SharedGeometry& geometry, nb::handle host_object, const Segment& segment,
                        const Ids& keys, const Ids& roots) {
    require_fit(keys.size() == roots.size());
    PythonHost host(host_object);
    return audit_groups(*geometry, host, segment, keys.data(), roots.data(), keys.size());
}

uint64_t digest(const Ids& ids, const Ids& leaves) {
    require_fit(ids.size() == leaves.size());
    uint64_t total = 0;
    for (size_t i = 0; i < ids.size(); i++) total += pair_digest(ids.data()[i], leaves.data()[i]);
    return total;
}

}  // namespace

void bind_records(nb::module_& module) {
    constexpr int SELF = 1;
    constexpr int DELETED = 8;
    constexpr int MATCHING = 9;
    nb::class_<CompressedIdSet>(module, "IdSet")
        .def(nb::init<>())
        .def("append", append_ids, "sorted_ids"_a, "They are above all the ids so far.")
        .def("__len__", &CompressedIdSet::size)
        .def_prop_ro("nbytes", &CompressedIdSet::bytes);
    nb::class_<Diagram>(module, "Diagram")
        .def("__init__", construct_diagram, "roots"_a, "records"_a, "low"_a, "high"_a, "centre"_a, "radius"_a,
             "eps"_a, "is_mostly_exact"_a);
    module.def("rank_dense_ids", rank_dense_ids, "ids"_a,
               "The distinct ids in order, and the position there of each id. None if they lie far apart.");
    nb::class_<Segment>(module, "Segment", "`deleted` is sorted, and is not copied.")
        .def("__init__", construct_segment, "geometry"_a, "number"_a, "tree_root"_a, "tree_records"_a,
             "leaves_before_eps"_a = 0, "diagram"_a = nb::none(), "deleted"_a.noconvert() = nb::none(),
             "matching"_a = nb::none(), "id_root"_a = 0, nb::keep_alive<SELF, DELETED>(),
             nb::keep_alive<SELF, MATCHING>());
    nb::class_<Census>(module, "Census")
        .def_ro("records", &Census::records)
        .def_ro("leaves", &Census::leaves)
        .def_ro("depth", &Census::depth)
        .def_ro("shrinks", &Census::shrinks)
        .def_ro("sites", &Census::sites)
        .def_ro("search_leaves", &Census::search_leaves)
        .def_ro("exact_leaves", &Census::exact_leaves)
        .def_ro("shared_leaves", &Census::shared_leaves)
        .def_ro("planes", &Census::planes)
        .def_ro("digest", &Census::digest)
        .def_ro("site_digest", &Census::site_digest);
    module.def("read_leaves", read_leaves, "geometry"_a, "host"_a, "segment"_a, "nodes"_a,
               "The ids and stored columns in those of the nodes that are leaves of the site tree.");
    module.def(
        "is_cell_branch",
        [](const nb::bytes& payload) { return is_cell_branch({payload.c_str(), payload.size()}); },
        "payload"_a);
    module.def("encode_ids", payload_of_ids, "ids"_a, "nodes"_a = nb::none(), "The ids must ascend.");
    module.def("decode_ids", ids_in, "segment"_a, "node"_a, "payload"_a, "has_nodes"_a);
    module.def("find_ids", places_of_ids, "host"_a, "segment"_a, "root"_a, "sorted_ids"_a,
               "Each id's leaf or 0, its row in its block, and (node, begin, end, rows) for each block.");
    module.def("read_ids", ids_of_blocks, "host"_a, "segment"_a, "nodes"_a,
               "The ids in those blocks, and the blocks as `read_columns` takes them.");
    module.def("audit", audit, "geometry"_a, "host"_a, "segment"_a,
               "Checks and counts the site tree and the diagram.");
    module.def("audit_groups", census_of_groups, "geometry"_a, "host"_a, "segment"_a, "keys"_a, "roots"_a);
    module.def("digest", digest, "ids"_a, "leaves"_a, "What these pairs add to a census's digest.");
}

}  // namespace annstore::bindings
