#include "support/built_index.hpp"

#include "construct/cells/diagram.hpp"
#include "construct/planar/shared_tree.hpp"
#include "records/reader.hpp"
#include "support/cells.hpp"

namespace annstore::tests {

BuiltIndex::BuiltIndex(Scene& scene) : scene(scene) {
    for (int site = 0; site < scene.count(); site++) {
        ids.push_back(3 * site - 100);
        std::swap(ids.back(), ids[scene.random.below(site + 1)]);
    }
    segment.number = 1;
    segment.tree_root = add_tree(0, scene.count());
    segment.tree_records = int64_t(next_node) - 1;
}

uint64_t BuiltIndex::add_tree(int first, int count) {
    std::vector<int64_t> leaf_of(count);
    const SiteTable sites{scene.sites()[first].numbers, scene.layout().site_width};
    RecordWriter out = writer();
    const uint64_t root =
        build_site_tree(*scene.geometry, host, &ids[first], sites, count, out, leaf_of.data()).root;
    save(out);
    return root;
}

RecordWriter BuiltIndex::writer() const { return {shape_of(scene.layout()), next_node}; }

void BuiltIndex::save(const RecordWriter& written) {
    host.save(written, next_node);
    next_node += written.count();
}

DiagramSettings BuiltIndex::quick_settings(double eps) {
    DiagramSettings settings;
    settings.eps = eps;
    settings.leaf_cap = 16;
    settings.empty_levels = 6;
    settings.max_candidates = 100000;
    settings.base_budget = {300000, 100000};
    return settings;
}

DiagramPart BuiltIndex::build_both_trees(const Cell& box, const DiagramSettings& settings, int64_t& records) {
    const OwnSites own{ids.data(), scene.sites(), scene.count(), box, box};
    DistinctSites rim(scene.layout(), true);
    for (int site : rim_of_region(*scene.geometry, host, own)) rim.add(ids[site], scene.sites()[site]);
    const uint64_t first_cell_node = next_node + 2 * uint64_t(scene.count());
    RecordWriter tree_out = writer();
    RecordWriter cells_out(shape_of(scene.layout()), first_cell_node);
    std::vector<int64_t> leaf_of(ids.size());
    const SharedTree both =
        build_shared_tree(*scene.geometry, host, own, rim, settings, tree_out, cells_out, leaf_of.data());
    save(tree_out);
    next_node = first_cell_node;
    save(cells_out);
    segment.tree_root = both.tree.root;
    segment.tree_records = int64_t(tree_out.count());
    records += int64_t(cells_out.count()) + both.cells.shared_leaves;
    return both.cells;
}

int64_t BuiltIndex::add_diagram(const DiagramSettings& settings) {
    Diagram diagram;
    diagram.eps = settings.eps;
    Cell& box = diagram.box;
    box.dim = scene.dim;
    std::fill_n(box.low, box.dim, INF);
    std::fill_n(box.high, box.dim, -INF);
    for (int site = 0; site < scene.count(); site++) {
        const Numbers place = scene.place_of(site);
        for (int k = 0; k < box.dim; k++) {
            box.low[k] = least(box.low[k], place[k]);
            box.high[k] = greatest(box.high[k], place[k]);
        }
    }
    std::vector<Cell> regions;
    if (scene.reference->is_scaling) {
        diagram.frame = frame_of(scene);
        for (int k = 0; k < box.dim; k++) {
            box.low[k] = std::nextafter(diagram.frame.centre[k] - diagram.frame.reach(k), -INF);
            box.high[k] = std::nextafter(diagram.frame.centre[k] + diagram.frame.reach(k), INF);
        }
        for (int face = 0; face < 2 * box.dim; face++) {
            const Cell beyond = beyond_face(diagram.frame, box.dim, face);
            regions.push_back(beyond);
        }
    }
    if (!scene.reference->is_scaling && settings.own_sites) box = {2, -1, nullptr, {-180, -90}, {180, 90}};
    regions.insert(regions.begin(), box);

    int64_t leaves = 0;
    for (const Cell& region : regions) {
        RecordWriter out = writer();
        DiagramPart part = settings.own_sites && !region.is_outside()
                               ? build_both_trees(region, settings, diagram.records)
                               : build_region(scene.geometry, host, segment, region, settings, out);
        diagram.roots.push_back(part.root);
        diagram.records += int64_t(out.count());
        diagram.is_mostly_exact |= part.exact_leaves > 0;
        leaves += part.leaves - part.search_leaves;
        save(out);
    }
    segment.diagram = diagram;
    return leaves;
}

}  // namespace annstore::tests
