#include "support/drawn.hpp"

#include "construct/site_tree/piece_tree.hpp"

namespace annstore::tests {

Patch Patch::random(Random& random, bool is_on_sphere) {
    if (is_on_sphere) {
        const Vec2 centre{random.one_of({random.between(-180, 180), 180.0, 0.0}),
                          random.one_of({random.between(-90, 90), random.between(-90, 90), 90.0, -90.0})};
        return {centre, random.decades(-11, 0.3), true, random.chance(0.5)};
    }
    const double scale = random.one_of({1.0, 1.0, random.decades(-80, 90)});
    return {{scale * random.between(1, 2), scale * random.between(-2, 2)}, scale * random.decades(-13, 0.5)};
}

Vec2 Patch::near(Random& random, const Vec2& point, double reach) const {
    Vec2 moved = point + Vec2{random.between(-reach, reach), random.between(-reach, reach)};
    if (is_on_sphere) moved[1] = clamped(moved[1], -90.0, 90.0);
    return moved;
}

void Drawing::add_shape(PathKind kind, std::vector<Vec2> path) {
    if (kind == PathKind::SHELL) path.push_back(path[0]);
    vertices.insert(vertices.end(), path.begin(), path.end());
    path_starts.push_back(int64_t(vertices.size()));
    kinds.push_back(int8_t(kind));
    shape_starts.push_back(int64_t(kinds.size()));
}

void Drawing::add_random_shape(Random& random, const Drawing& other) {
    const PathKind kind = random.one_of({PathKind::POINT, PathKind::LINE, PathKind::LINE, PathKind::SHELL});
    const int count = kind == PathKind::POINT ? 1 : random.one_of({3, 3, 5, 40});
    const double step = patch.size * random.one_of({0.01, 0.05, 0.05, count > 5 ? 0.05 : 1.0});
    std::vector<Vec2> path{patch.point(random)};
    if (other.count() && random.chance(0.3)) {
        const int at = random.below(int(other.vertices.size()));
        path[0] = other.vertices[at];
        if (at && random.chance(0.5)) path[0] = (path[0] + other.vertices[at - 1]) * 0.5;
    }
    while (int(path.size()) < count) {
        path.push_back(patch.near(random, path.back(), step));
        if (const int axis = random.below(6); axis < 2) path.back()[axis] = path[path.size() - 2][axis];
    }
    add_shape(kind, path);
}

Shapes Drawing::shapes() const {
    return {vertices[0].components, path_starts.data(), kinds.data(),
            shape_starts.data(),    patch.is_on_sphere, patch.has_great_circles};
}

std::vector<Edge> Drawing::edges_of(int64_t shape) const {
    std::vector<Edge> edges;
    const Shapes all = shapes();
    Cutter(
        all, [&](const Edge& edge) { edges.push_back(edge); }, longest_whole_edge(all, count()))
        .cut(shape);
    return edges;
}

MutableSite BuiltPieces::add_row(int64_t id, double weight, double cost) {
    const Layout& layout = pieces->layout();
    ids.push_back(id);
    rows.resize(ids.size() * layout.site_width);
    const MutableSite row{&rows[rows.size() - layout.site_width]};
    if (layout.is_weighted) row.at(layout.weight_field()) = weight;
    if (layout.has_costs) row.at(layout.cost_field()) = cost;
    return row;
}

void BuiltPieces::build() {
    RecordWriter out(shape_of(pieces->layout()), 1);
    const SiteTable table{rows.data(), pieces->layout().site_width};
    segments[0].tree_root = build_piece_tree(*pieces, host, ids.data(), table, int(ids.size()), out).root;
    segments[0].tree_records = int64_t(out.count());
    host.save(out, 1);
}

std::vector<Hit> BuiltPieces::nearest(const double* point, const Shapes* shapes, int64_t number,
                                      const Request& request) {
    Queries queries{point, 1};
    queries.shapes = shapes;
    queries.shape_numbers = &number;
    Numbers distances(request.k);
    std::vector<int64_t> found(request.k);
    ShapeSearch(cache, segments, host).nearest(queries, request, {distances.data(), found.data()});
    std::vector<Hit> hits;
    for (int j = 0; j < request.k && found[j] != MISSING; j++) hits.push_back({distances[j], found[j]});
    return hits;
}

Numbers BuiltPieces::distances(const Queries& queries, double max_distance) {
    Numbers found(queries.batch);
    std::vector<int64_t> winners(queries.batch);
    ShapeSearch(cache, segments, host).nearest(queries, {1, 0, max_distance}, {found.data(), winners.data()});
    return found;
}

}  // namespace annstore::tests
