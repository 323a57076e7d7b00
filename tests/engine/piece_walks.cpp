// A search of a piece tree gives, to the last bit, what measuring every piece gives.
#include "shapes/globe.hpp"
#include "shapes/triangle.hpp"
#include "shapes/whole.hpp"
#include "support/contract.hpp"
#include "support/drawn.hpp"

namespace annstore::tests {
namespace {

struct Terms {
    Numbers weights;
    Numbers costs;

    Terms(Random& random, const PieceSettings& settings, int count, double distance)
        : weights(count, 1), costs(count) {
        const double scale = random.one_of({1.0, 1e-29, 1e29});
        for (int i = 0; i < count && settings.is_weighted; i++)
            weights[i] = scale * random.one_of({1.0, random.between(1, 3)});
        for (int i = 0; i < count && settings.has_costs; i++)
            costs[i] = weights[0] * distance * random.one_of({0.0, 0.1, random.between(0, 1)});
    }
};

// Each limit is the distance of some site, so that a bound which is one step too high loses that site.
template <class Search>
void expect_the_same_hits(Random& random, const Numbers& plain, const Terms& terms, Search search) {
    std::vector<Hit> all;
    for (size_t i = 0; i < plain.size(); i++)
        all.push_back({plain[i] * terms.weights[i] + terms.costs[i], int64_t(i)});
    std::sort(all.begin(), all.end());
    for (const int k : {1, 1, 2, 3, 20}) {
        const double limit =
            random.chance(0.2) ? INF : all[random.chance(0.7) ? k - 1 : random.below(k)].distance;
        const std::vector<Hit> found = search(Request{k, 0, limit});
        const auto expected =
            std::count_if(all.begin(), all.begin() + k, [&](Hit hit) { return hit.distance <= limit; });
        expect(int64_t(found.size()) == expected, "it finds as many", found.size(), expected);
        for (size_t j = 0; j < found.size(); j++)
            expect(found[j].id == all[j].id && found[j].distance == all[j].distance, "it finds the same",
                   found[j].distance, all[j].distance);
    }
}

template <class Surface>
std::vector<Placed<Surface::AXES>> measured_edges(const Drawing& drawing, int64_t shape) {
    std::vector<Placed<Surface::AXES>> placed;
    for (const Edge& edge : drawing.edges_of(shape))
        if (edge.has(Edge::MEASURED)) placed.push_back(Surface::place(edge));
    return placed;
}

Numbers from_first_vertices(const Drawing& from, const Drawing& to) {
    MemoryHost host;
    std::vector<Vec2> firsts;
    for (int64_t shape = 0; shape < from.count(); shape++) firsts.push_back(from.shapes().path(shape)[0]);
    Numbers distances(firsts.size() * to.count());
    measure_whole(to.shapes(), to.count(), firsts, host, distances.data());
    return distances;
}

template <class Surface>
double between_edges(const std::vector<Placed<Surface::AXES>>& site,
                     const std::vector<Placed<Surface::AXES>>& query) {
    double nearest = INF;
    for (const auto& asking : query)
        for (const auto& edge : site)
            nearest =
                least((asking.edge.is_point() ? Surface::to_point : Surface::to_edge)(edge, asking).distance,
                      nearest);
    return nearest;
}

template <class Surface>
void try_one_drawing(Random& random) {
    constexpr int SITES = 60;
    constexpr int QUERIES = 12;
    const bool is_on_sphere = Surface::AXES == 3;
    Patch patch = Patch::random(random, is_on_sphere);
    if (is_on_sphere) patch.size = least(patch.size, 0.5);
    const PieceSettings settings{is_on_sphere ? PieceKind::GLOBE : PieceKind::PLANE, random.chance(0.3),
                                 random.chance(0.3)};
    const Terms terms(random, settings, SITES, patch.size * (is_on_sphere ? 10 : 0.1));
    Drawing sites(patch);
    Drawing queries(patch);
    for (int i = 0; i < SITES; i++) sites.add_random_shape(random, sites);
    for (int i = 0; i < QUERIES - 4; i++) queries.add_random_shape(random, sites);
    for (int i = 0; i < 4; i++)
        queries.add_shape(PathKind::POINT, {patch.near(random, patch.centre,
                                                       is_on_sphere ? random.decades(-3, 2.2)
                                                                    : patch.size * random.decades(0, 8))});
    BuiltPieces built(settings);
    std::vector<std::vector<Placed<Surface::AXES>>> edges;
    for (int i = 0; i < SITES; i++) {
        for (const Edge& edge : sites.edges_of(i)) built.add_edge(i, terms.weights[i], terms.costs[i], edge);
        edges.push_back(measured_edges<Surface>(sites, i));
    }
    built.build();
    const Numbers to_sites = from_first_vertices(queries, sites);
    const Numbers to_queries = from_first_vertices(sites, queries);
    const Shapes shapes = queries.shapes();
    for (int q = 0; q < QUERIES; q++) {
        const auto asking = measured_edges<Surface>(queries, q);
        Numbers plain(SITES);
        for (int i = 0; i < SITES; i++) {
            const bool is_held = to_sites[i * QUERIES + q] == 0 || to_queries[q * SITES + i] == 0;
            plain[i] = is_held ? 0 : between_edges<Surface>(edges[i], asking);
        }
        const Path path = shapes.path(q);
        expect_the_same_hits(random, plain, terms, [&](const Request& request) {
            return built.nearest(path.coordinates, path.count > 1 ? &shapes : nullptr, q, request);
        });
    }
}

template <int N>
double length_to_box(const Pieces& pieces, Site row, const Vec<N>& point) {
    Numbers floors(pieces.layout().floor_width);
    pieces.floors(row, {floors.data()});
    return length_of(make_vec<N>([&](int k) {
        const double low = floors[pieces.box.lows.first + k];
        const double high = -floors[pieces.box.negated_highs.first + k];
        return point[k] - clamped(point[k], low, high);
    }));
}

}  // namespace

// An arc leaves the box of its ends most where it is centred on an axis.
CONTRACT(an_arc_is_no_nearer_than_its_box) {
    Random random(15);
    for (int trial = 0; trial < trials(2000); trial++) {
        const Vec2 middle{90.0 * random.below(3), random.one_of({0.0, random.between(-89, 89)})};
        const Vec2 half = Vec2{1, random.one_of({0.0, random.between(-1, 1)})} * random.decades(-6, -0.3);
        Drawing line({middle, 1, true, random.chance(0.5)});
        line.add_shape(PathKind::LINE, {middle - half, middle + half});
        const std::vector<Edge> arcs = line.edges_of(0);
        const Edge& arc = arcs[arcs.size() / 2];
        BuiltPieces built({PieceKind::GLOBE});
        built.add_edge(0, 1, 0, arc);
        const Vec2 point = arc.a + (arc.b - arc.a) * random.one_of({0.5, random.between(0, 1)});
        const Placed<3> query = Globe::place(Edge{point, point});
        const double length = Globe::length_from_above(Globe::to_point(Globe::place(arc), query).distance);
        const double bound = length_to_box(*built.pieces, {built.rows.data()}, query.a);
        expect(bound <= length * (1 + 1e-15), "the box is no farther", bound, length);
    }
}

// Only its rounding can bring a triangle nearer than the box of its corners.
CONTRACT(a_triangle_is_no_nearer_than_its_box) {
    Random random(16);
    for (int trial = 0; trial < trials(2000); trial++) {
        auto on_the_floor = [&] { return Vec3{random.between(-1, 1), random.between(-1, 1), 1}; };
        Vec3 corners[3]{on_the_floor(), on_the_floor(), on_the_floor()};
        corners[2][2] -= random.one_of({0.0, 1e-15, 1e-3});
        BuiltPieces built({PieceKind::TRIANGLE});
        std::memcpy(built.add_row(0, 1, 0).numbers, corners, sizeof corners);
        Vec3 point = corners[0] + (corners[1] - corners[0]) * random.between(0, 1);
        point[2] += random.decades(-15, -10);
        const Triangle triangle = Triangle::read(built.pieces->layout(), {built.rows.data()});
        const double distance = triangle.approach(triangle.frame(), point).distance;
        const double bound = length_to_box(*built.pieces, {built.rows.data()}, point);
        expect(bound <= distance, "the box is no farther", bound, distance);
    }
}

// All the lines start at the query, and they end in every direction.
CONTRACT(the_least_ids_win_a_tie_between_subtrees) {
    constexpr int SITES = 300;
    Random random(17);
    for (int trial = 0; trial < trials(30); trial++) {
        const Patch patch{{0, 0}, 1};
        BuiltPieces built({PieceKind::PLANE});
        for (int i = 0; i < SITES; i++) {
            const Vec2 end = patch.point(random);
            built.add_edge(i, 1, 0, {std::min(patch.centre, end), std::max(patch.centre, end)});
        }
        built.build();
        expect_the_same_hits(random, Numbers(SITES), Terms(random, built.pieces->settings, SITES, 0),
                             [&](const Request& request) {
                                 return built.nearest(patch.centre.components, nullptr, 0, request);
                             });
    }
}

CONTRACT(a_walk_of_edges_in_the_plane_misses_nothing) {
    Random random(11);
    for (int trial = 0; trial < trials(250); trial++) try_one_drawing<Plane>(random);
}

// The queries are a random walk, with steps of every size.
CONTRACT(a_query_is_not_misled_by_the_one_before) {
    constexpr int SITES = 30;
    Random random(14);
    for (int trial = 0; trial < trials(200); trial++) {
        const Patch patch = Patch::random(random, false);
        const PieceSettings settings{PieceKind::PLANE, random.chance(0.2), random.chance(0.2)};
        const Terms terms(random, settings, SITES, patch.size);
        Drawing sites(patch);
        BuiltPieces built(settings);
        for (int i = 0; i < SITES; i++) {
            sites.add_random_shape(random, sites);
            for (const Edge& edge : sites.edges_of(i))
                built.add_edge(i, terms.weights[i], terms.costs[i], edge);
        }
        built.build();
        std::vector<Vec2> points{patch.centre};
        std::vector<int64_t> skipped{0};
        for (int q = 1; q < 300; q++) {
            points.push_back(q % 10 ? patch.near(random, points.back(), patch.size * random.decades(-3, 0))
                                    : patch.near(random, patch.centre, 2 * patch.size));
            skipped.push_back(random.below(SITES));
        }
        MemoryHost host;
        Numbers plain(SITES * points.size());
        measure_whole(sites.shapes(), SITES, points, host, plain.data());
        Queries queries{points[0].components, int64_t(points.size())};
        if (random.chance(0.3)) queries.skipped = skipped.data();
        const double limit = random.one_of({INF, INF, 0.0, 0.01 * patch.size});
        const Numbers found = built.distances(queries, limit);
        for (size_t q = 0; q < points.size(); q++) {
            double nearest = INF;
            for (int i = 0; i < SITES; i++) {
                const double distance = plain[i * points.size() + q] * terms.weights[i] + terms.costs[i];
                if (distance <= limit && !(queries.skipped && skipped[q] == i))
                    nearest = least(distance, nearest);
            }
            expect(found[q] == nearest, "it finds the same", found[q], nearest);
        }
    }
}

CONTRACT(a_walk_of_arcs_misses_nothing) {
    Random random(12);
    for (int trial = 0; trial < trials(100); trial++) try_one_drawing<Globe>(random);
}

CONTRACT(a_walk_of_triangles_misses_nothing) {
    constexpr int SITES = 200;
    Random random(13);
    for (int trial = 0; trial < trials(200); trial++) {
        const double scale = random.one_of({1.0, random.decades(-70, 90)});
        const int flat_axis = random.below(6);  // a floor, on which bounds are as good as distances
        auto offset = [&](double size) {
            return make_vec<3>(
                [&](int k) { return k == flat_axis ? 0 : scale * random.between(-size, size); });
        };
        const PieceSettings settings{PieceKind::TRIANGLE, random.chance(0.3), random.chance(0.3)};
        const Terms terms(random, settings, SITES, 0.1 * scale);
        BuiltPieces built(settings);
        const Layout& layout = built.pieces->layout();
        std::vector<Vec3> corners;
        for (int i = 0; i < SITES; i++) {
            const Vec3 a = i && random.chance(0.5) ? corners[random.below(3 * i)] : offset(1);
            const Vec3 b = a + offset(0.2);
            corners.insert(corners.end(), {a, b, b + offset(random.one_of({0.2, 0.2, 1e-12, 0.0}))});
            const MutableSite row = built.add_row(i, terms.weights[i], terms.costs[i]);
            std::memcpy(row.numbers, &a, sizeof a);
            std::memcpy(row[layout.after_weight()], &corners[3 * i + 1], 2 * sizeof a);
        }
        built.build();
        for (int q = 0; q < 10; q++) {
            const int at = 3 * random.below(SITES);
            Vec3 point =
                corners[at] + (corners[at + 1 + random.below(2)] - corners[at]) * random.one_of({0.0, 0.3});
            point[random.below(3)] += scale * random.one_of({0.0, 1e-15, 0.01, random.decades(0, 8)});
            Numbers plain;
            for (int i = 0; i < SITES; i++) {
                const Triangle triangle =
                    Triangle::read(layout, {&built.rows[size_t(i) * layout.site_width]});
                plain.push_back(triangle.approach(triangle.frame(), point).distance);
            }
            expect_the_same_hits(random, plain, terms, [&](const Request& request) {
                return built.nearest(point.components, nullptr, 0, request);
            });
        }
    }
}

}  // namespace annstore::tests
