#include "shapes/cutter.hpp"

#include <cmath>
#include <utility>

#include "shapes/arcs.hpp"
#include "shapes/globe.hpp"

namespace annstore {
namespace {

// A longer chain needs fewer ledges, but its shadows reach farther.
constexpr size_t CHAIN_EDGES = 32;
constexpr int MAX_PORTIONS = 1 << 16;
// Beyond each pole, and beyond the bulge of any arc.
constexpr double PAST_THE_POLE = 92;

// The signed area between a great circle's arc and the north pole, on the unit sphere.
double area_to_north_pole(const Vec2& from, const Vec2& to) {
    const double turn = (to[0] - from[0]) * RADIANS;
    const double first = std::tan(from[1] * (RADIANS / 2));
    const double second = std::tan(to[1] * (RADIANS / 2));
    return turn -
           2 * std::atan2(std::sin(turn / 2) * (first + second), std::cos(turn / 2) * (1 + first * second));
}

}  // namespace

// Calls each(edge, from, to) in the path's order. It leaves out edges of no length, unless there is no other.
template <class Each>
void Cutter::for_each_edge(const Path& path, Each each) {
    const uint64_t role = Edge::MEASURED | (shapes.has_great_circles ? uint64_t(Edge::GREAT_CIRCLE) : 0);
    bool has_edges = false;
    auto take = [&](const Vec2& from, const Vec2& to) {
        const bool jumps_the_date_line = shapes.has_great_circles && magnitude(to[0] - from[0]) == 360;
        if (from == to || jumps_the_date_line) return;
        has_edges = true;
        each(to < from ? Edge{to, from, 0, role | Edge::REVERSED} : Edge{from, to, 0, role}, from, to);
    };
    for (int64_t i = 1; i < path.count && !shapes.is_on_sphere; i++) take(path[i - 1], path[i]);
    for (int64_t i = 1; i < path.count && shapes.is_on_sphere; i++) {
        divide_into_arcs(path[i - 1], path[i], shapes.has_great_circles, arcs);
        for (size_t j = 1; j < arcs.size(); j++) take(arcs[j - 1], arcs[j]);
    }
    if (!has_edges) each(Edge{path[0], path[0]}, path[0], path[0]);
}

void Cutter::cut(int64_t shape) {
    has_emitted = false;
    along = 0;
    polygons = 0;
    shapes.for_each_path(shape, [&](const Path& path) {
        if (path.kind != PathKind::HOLE) end_polygon();
        if (path.kind == PathKind::LINE) cut_line(path);
        else if (path.is_ring() && !shapes.are_outlines) cut_ring(path);
        else for_each_edge(path, [&](const Edge& edge, Vec2, Vec2) { emit_measured(edge); });
    });
    end_polygon();
}

void Cutter::cut_line(const Path& path) {
    Vec3 last = shapes.is_on_sphere ? Globe::place(path[0]) : Vec3{};
    for_each_edge(path, [&](Edge edge, const Vec2& from, const Vec2& to) {
        edge.role |= Edge::LINE;
        edge.mark = along;
        emit_measured(edge);
        if (shapes.is_on_sphere) {
            const Vec3 next = Globe::place(to);
            along += angle_between(last, next) * EARTH_KM;
            last = next;
        } else {
            along += length_of(to - from);
        }
    });
}

// Shadows fall northwards, so they mark the side of a ring that does not hold the south pole. The area of
// that side says whether it is the smaller.
void Cutter::cut_ring(const Path& path) {
    polygons += path.kind == PathKind::SHELL;
    double area = 0;
    for_each_edge(path, [&](const Edge& edge, const Vec2& from, const Vec2& to) {
        if (chain.size() == CHAIN_EDGES || (!chain.empty() && from[0] != chain_end[0])) end_chain();
        if (chain.empty()) chain_start = from;
        chain.push_back(edge);
        chain_end = to;
        if (shapes.has_great_circles) area += area_to_north_pole(from, to);
    });
    end_chain();
    if (magnitude(area) > 2 * PI) ledges.push_back({-180, 180, -PAST_THE_POLE});
}

// Above the chain its edges' shadows cancel, but for that of one ledge between its ends.
void Cutter::end_chain() {
    double top = -INF;
    for (const Edge& edge : chain) top = greatest(Globe::latitudes_of(edge)[1], top);
    for (Edge edge : chain) {
        if (edge.a[0] < edge.b[0]) edge.role |= Edge::SHADOW | polygons << Edge::ROLE_BITS;
        edge.mark = top;
        emit_measured(edge);
    }
    chain.clear();
    if (chain_start[0] != chain_end[0])
        ledges.push_back({least(chain_start[0], chain_end[0]), greatest(chain_start[0], chain_end[0]), top});
}

// Only the shadows of a ring around a pole do not all cancel.
void Cutter::end_polygon() {
    if (ledges.empty()) return;
    const double top = shapes.is_on_sphere ? PAST_THE_POLE : LARGEST;
    localise(std::exchange(ledges, {}), top, [&](const Ledge& ledge, double own_top) {
        const uint64_t role = Edge::SHADOW | polygons << Edge::ROLE_BITS;
        emit({{ledge.west, ledge.height}, {ledge.east, ledge.height}, own_top, role});
    });
}

// Portions cast no shadow, since theirs could not be bounded without rounding. One more row casts it whole.
void Cutter::emit_measured(Edge edge) {
    int portions = 1;
    while (portions < MAX_PORTIONS && squared_length(edge.b - edge.a) > square(portions * longest))
        portions *= 2;
    if (portions > 1 && edge.has(Edge::SHADOW)) {
        emit({edge.a, edge.b, edge.mark, edge.role & ~Edge::MEASURED});
        edge.role &= ~Edge::SHADOW;
    }
    for (int i = 0; i < portions; i++) {
        Edge row = edge;
        row.portion = (i + 0.5) / portions;
        if (!std::exchange(has_emitted, true)) row.role |= Edge::FIRST;
        emit(row);
    }
}

double longest_whole_edge(const Shapes& shapes, int64_t count) {
    constexpr double TIMES_THE_MEAN = 4;
    if (shapes.is_on_sphere) return INF;  // where arcs are short already
    double total = 0;
    int64_t edges = 0;
    for (int64_t number = 0; number < shapes.shape_starts[count]; number++) {
        const Path path = shapes.path(number);
        for (int64_t i = 1; i < path.count; i++) total += length_of(path[i] - path[i - 1]);
        edges += greatest<int64_t>(path.count - 1, 1);
    }
    return total > 0 ? TIMES_THE_MEAN * total / double(edges) : INF;
}

}  // namespace annstore
