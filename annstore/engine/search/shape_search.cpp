#include "search/shape_search.hpp"

namespace annstore {

ShapeSearch::ShapeSearch(Cache& cache, const std::vector<Segment>& segments, Host& host)
    : cursor(cache, host),
      segments(segments),
      task{*as_pieces(cursor.geometry), best, work, shades, clearing} {}

void ShapeSearch::begin(const Queries& queries) {
    // A batch with a query for every few leaves will need most of them.
    constexpr int64_t LEAVES_A_QUERY = 4;
    constexpr int64_t LEAST_BATCH = 256;
    cursor.serve(queries.count, queries.batch);
    best.plain_limit = queries.plain_limit;
    clearing = {};
    trees.clear();
    for (size_t i = 0; i < segments.size(); i++) {
        const bool is_dense =
            queries.batch >= greatest(segments[i].tree_records / LEAVES_A_QUERY, LEAST_BATCH);
        trees.emplace_back(cursor, work, segments[i], Qualifier(segments, i, restriction), is_dense);
    }
    if (!queries.shapes) return;
    cutter.emplace(*queries.shapes, [this](const Edge& edge) {
        if (edge.has(Edge::MEASURED)) shape.measured.push_back(edge);
        if (edge.has(Edge::SHADOW)) shape.shading.push_back(edge);
    });
}

void ShapeSearch::cut(const Queries& queries, size_t row) {
    const int64_t number = queries.shape_numbers[row];
    shape.first_vertices.clear();
    shape.measured.clear();
    shape.shading.clear();
    queries.shapes->for_each_path(number, [&](const Path& path) { shape.first_vertices.push_back(path[0]); });
    if (cutter) cutter->cut(number);
}

void ShapeSearch::search(const Queries& queries, int64_t turn) {
    constexpr int AHEAD = 8;  // queries between asking for a point's memory and searching from it
    const size_t row = queries.row(turn);
    const size_t dim = task.pieces.layout().dim;
    if (turn + AHEAD < queries.count) __builtin_prefetch(queries.inputs + queries.row(turn + AHEAD) * dim);
    queries.apply_skip(turn, best);
    if (queries.shapes) cut(queries, row);
    cursor.release_evicted();
    cursor.host.tick();
    for (size_t i = 0; i < trees.size(); i++) {
        const uint64_t root = queries.roots ? queries.roots[row * trees.size() + i] : segments[i].tree_root;
        if (root == NO_TREE) continue;
        PieceTree& tree = trees[i];
        tree.turn_to(root);
        best.filter = tree.qualifier.filter.passes_all() ? nullptr : &tree.qualifier.filter;
        work.tree_searches++;
        if (queries.shapes) ANNSTORE_AT_CURRENT_LEVEL(search_from_shape)(task, tree, shape);
        else ANNSTORE_AT_CURRENT_LEVEL(search_from_point)(task, tree, queries.inputs + row * dim);
    }
    cursor.host.advance(1);
}

void ShapeSearch::nearest(const Queries& queries, const Request& request, const Results& out) {
    const size_t k = request.k;
    // A distance must be a length, and the same sites must qualify for every query.
    const bool leaves_clearings = task.pieces.settings.kind == PieceKind::PLANE && task.pieces.is_plain() &&
                                  !queries.shapes && !queries.skipped && !queries.roots;
    begin(queries);
    for (int64_t turn = 0; turn < queries.count; turn++) {
        const size_t at = queries.row(turn) * k;
        __builtin_prefetch(out.distances + at, 1);
        __builtin_prefetch(out.ids + at, 1);
        best.start(request.k, request.max_distance);
        search(queries, turn);
        const std::vector<Hit>& hits = best.finish(true);
        for (size_t j = 0; j < k; j++) {
            out.distances[at + j] = j < hits.size() ? hits[j].distance : INF;
            out.ids[at + j] = j < hits.size() ? hits[j].id : MISSING;
        }
        if (!leaves_clearings) continue;
        const double* point = queries.inputs + 2 * queries.row(turn);
        clearing = {{point[0], point[1]}, least(out.distances[at], request.max_distance)};
    }
}

int64_t ShapeSearch::within(const Queries& queries, const double* radii, bool is_sorted, size_t enough,
                            Matches& matches) {
    begin(queries);
    for (int64_t turn = 0; turn < queries.count; turn++) {
        best.start(0, radii[queries.row(turn)]);
        search(queries, turn);
        for (const Hit& hit : best.finish(is_sorted)) {
            matches.queries.push_back(int64_t(queries.row(turn)));
            matches.ids.push_back(hit.id);
            matches.distances.push_back(hit.distance);
        }
        if (matches.ids.size() >= enough) return turn + 1;
    }
    return queries.count;
}

void ShapeSearch::count(const Queries& queries, const double* radii, int64_t* counts) {
    begin(queries);
    for (int64_t turn = 0; turn < queries.count; turn++) {
        best.start(0, radii[queries.row(turn)]);
        search(queries, turn);
        counts[queries.row(turn)] = int64_t(best.finish(false).size());
    }
}

void ShapeSearch::closest(const Queries& queries, const int64_t* starts, const int64_t* ids,
                          const double* distances, Contact* out) {
    begin(queries);
    for (int64_t turn = 0; turn < queries.count; turn++) {
        const int64_t first = starts[queries.row(turn)];
        const int64_t count = starts[queries.row(turn) + 1] - first;
        if (!count) continue;
        best.start_contacts(ids + first, distances + first, count);
        search(queries, turn);
        std::copy(best.contacts.begin(), best.contacts.end(), out + first);
    }
}

}  // namespace annstore
