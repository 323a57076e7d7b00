#include "shapes/whole.hpp"

#include <set>

#include "shapes/cutter.hpp"
#include "shapes/globe.hpp"

namespace annstore {
namespace {

template <class Surface>
std::vector<double> measure_on(const Shapes& shapes, int64_t shape,
                               const std::vector<Placed<Surface::AXES>>& points, Host& host) {
    std::vector<double> distances(points.size(), INF);
    std::set<std::tuple<size_t, uint64_t, double>> oddly_shaded;  // a point, a polygon, and a spelling
    Cutter(shapes, [&](const Edge& edge) {
        const auto placed = Surface::place(edge);
        host.tick(int64_t(points.size()));
        for (size_t i = 0; i < points.size(); i++) {
            if (edge.has(Edge::MEASURED))
                distances[i] = least(Surface::to_point(placed, points[i]).distance, distances[i]);
            if (!edge.has(Edge::SHADOW)) continue;
            for_each_spelling<Surface>(points[i].edge.a, Surface::shadow_of(edge), [&](const Vec2& spelt) {
                const std::tuple key{i, edge.polygon(), spelt[0]};
                if (Surface::shades(edge, spelt) && !oddly_shaded.erase(key)) oddly_shaded.insert(key);
            });
        }
    }).cut(shape);
    for (const auto& key : oddly_shaded) distances[std::get<0>(key)] = 0;
    return distances;
}

template <class Surface>
void measure_each(const Shapes& shapes, int64_t count, const std::vector<Vec2>& points, Host& host,
                  double* out) {
    std::vector<Placed<Surface::AXES>> placed;
    placed.reserve(points.size());
    for (const Vec2& point : points) placed.push_back(Surface::place(Edge{point, point}));
    for (int64_t shape = 0; shape < count; shape++)
        for (const double distance : measure_on<Surface>(shapes, shape, placed, host)) *out++ = distance;
}

}  // namespace

void measure_whole(const Shapes& shapes, int64_t count, const std::vector<Vec2>& points, Host& host,
                   double* out) {
    (shapes.is_on_sphere ? measure_each<Globe> : measure_each<Plane>)(shapes, count, points, host, out);
}

}  // namespace annstore
