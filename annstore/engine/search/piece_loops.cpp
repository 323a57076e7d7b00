#include "search/piece_visitors.hpp"
#include "search/shape_probe.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

template <class Probe>
void offer_nearest(const PieceTask& task, PieceTree& tree, const Probe& probe) {
    NearestVisitor<Probe> visitor(task, probe);
    tree.walk(visitor);
}

template <class Surface>
void offer_polygons_around(const PieceTask& task, PieceTree& tree, const Vec2& point) {
    for_each_spelling<Surface>(point, Box<2>(tree.shadows()), [&](const Vec2& spelt) {
        ShadowVisitor<Surface> visitor(task, spelt);
        tree.walk(visitor);
        visitor.offer_those_around(point);
    });
}

template <class Surface>
void search_from_point_on(const PieceTask& task, PieceTree& tree, const Vec2& point) {
    if (!task.clearing.holds(point, tree.shadows())) offer_polygons_around<Surface>(task, tree, point);
    offer_nearest(task, tree, PointProbe<Surface>{Surface::place(Edge{point, point})});
}

template <class Surface>
void search_from_shape_on(const PieceTask& task, PieceTree& tree, const CutQuery& query) {
    for (const Vec2& vertex : query.first_vertices) offer_polygons_around<Surface>(task, tree, vertex);
    for (auto first = query.shading.begin(); first != query.shading.end();) {
        auto is_of_another = [&](const Edge& edge) { return edge.polygon() != first->polygon(); };
        const auto end = std::find_if(first, query.shading.end(), is_of_another);
        const Area<Surface> area(&*first, end - first);
        AreaVisitor<Surface> visitor(task, area);
        tree.walk(visitor);
        first = end;
    }
    if (query.measured.size() == 1 && query.measured[0].is_point())
        offer_nearest(task, tree, PointProbe<Surface>{Surface::place(query.measured[0])});
    else if (!query.measured.empty())
        offer_nearest(task, tree, ShapeProbe<Surface>(Outline<Surface>(query.measured)));
}

}  // namespace

void search_from_point(const PieceTask& task, PieceTree& tree, const double* point) {
    const PieceSettings& settings = task.pieces.settings;
    const Vec2 flat{point[settings.longitude_axis], point[1 - settings.longitude_axis]};
    if (settings.kind == PieceKind::PLANE) search_from_point_on<Plane>(task, tree, flat);
    else if (settings.kind == PieceKind::GLOBE) search_from_point_on<Globe>(task, tree, flat);
    else offer_nearest(task, tree, MeshProbe{{point[0], point[1], point[2]}});
}

void search_from_shape(const PieceTask& task, PieceTree& tree, const CutQuery& query) {
    assert(task.pieces.settings.kind != PieceKind::TRIANGLE);
    if (task.pieces.settings.kind == PieceKind::PLANE) search_from_shape_on<Plane>(task, tree, query);
    else search_from_shape_on<Globe>(task, tree, query);
}

}  // namespace annstore::ANNSTORE_LEVEL
