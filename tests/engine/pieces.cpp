// Each kind of piece is measured as its definition says, in quadruple precision.
#include "shapes/arcs.hpp"
#include "shapes/globe.hpp"
#include "shapes/triangle.hpp"
#include "shapes/whole.hpp"
#include "support/contract.hpp"
#include "support/drawn.hpp"
#include "support/quad.hpp"

namespace annstore::tests {
namespace {

using Exact = Vec<3, Quad>;

template <int N>
Exact exact(const Vec<N>& point) {
    return {point[0], point[1], N == 3 ? point[N - 1] : 0};
}
Exact exact_place(Quad longitude, Quad latitude) {
    const Quad ring = cos_of_degrees(latitude);
    return {ring * sin_of_degrees(90 - longitude), ring * sin_of_degrees(longitude),
            sin_of_degrees(latitude)};
}
Exact exact_place(const Vec2& degrees) { return exact_place(degrees[0], degrees[1]); }
Exact exact_cross(const Exact& a, const Exact& b) {
    return make_vec<3>(
        [&](int k) { return a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3]; });
}
Quad exact_length(const Exact& a) { return quad_sqrt(dot(a, a)); }
Quad exact_area(const Vec2& a, const Vec2& b, const Vec2& c) {
    return exact_cross(exact(b) - exact(a), exact(c) - exact(a))[2];
}

Quad to_segment(const Exact& a, const Exact& b, const Exact& point) {
    const Exact way = b - a;
    const Quad fraction = dot(way, way) > 0 ? clamped<Quad>(dot(point - a, way) / dot(way, way), 0, 1) : 0;
    return exact_length(point - a - way * fraction);
}

Quad to_triangle(const Exact* corners, const Exact& point) {
    const Exact normal = exact_cross(corners[1] - corners[0], corners[2] - corners[0]);
    Quad nearest = INF;
    bool is_over_it = true;
    for (int i = 0; i < 3; i++) {
        const Exact& next = corners[(i + 1) % 3];
        nearest = least(to_segment(corners[i], next, point), nearest);
        is_over_it &= dot(exact_cross(next - corners[i], point - corners[i]), normal) > 0;
    }
    return is_over_it ? quad_abs(dot(point - corners[0], normal)) / exact_length(normal) : nearest;
}

Quad to_arc(const Exact& a, const Exact& b, const Exact& point) {
    const Exact pole = exact_cross(a, b - a);
    auto angle = [&](const Exact& end) {
        return quad_atan2(exact_length(exact_cross(end, point)), dot(end, point));
    };
    if (!(dot(exact_cross(pole, a), point - a) > 0 && dot(exact_cross(pole, b), point - b) < 0))
        return least(angle(a), angle(b));
    return quad_atan2(quad_abs(dot(pole, point - a)), exact_length(exact_cross(pole, point)));
}

// Anywhere in the patch, or on the line through a and b to within a few steps.
Vec2 awkward_point(Random& random, const Patch& patch, const Vec2& a, const Vec2& b) {
    if (random.chance(0.3)) return patch.point(random);
    const Vec2 on_line = a + (b - a) * random.one_of({0.0, 0.5, 1.0, random.between(-0.2, 1.2)});
    return patch.near(random, on_line, random.one_of({0.0, steps(4) * largest_magnitude(a)}));
}

Edge edge_between(const Vec2& a, const Vec2& b, uint64_t role = Edge::MEASURED) {
    return {std::min(a, b), std::max(a, b), 0, role};
}

}  // namespace

// Coordinates within a factor of 4 of each other have differences and products that a Quad holds exactly.
CONTRACT(the_side_of_a_line_is_exact) {
    Random random(1);
    int on_the_line = 0;
    for (int trial = 0; trial < trials(200000); trial++) {
        const double scale = std::ldexp(1, random.one_of({0, -300, 300}));
        const Patch patch{{2.5 * scale, 2.5 * scale}, scale * random.one_of({1.0, 1e-8})};
        const Vec2 a = patch.point(random);
        const Vec2 b = patch.point(random);
        const Vec2 point = awkward_point(random, patch, a, b);
        const Quad area = exact_area(a, b, point);
        const double found = orientation(a, b, point);
        expect((found > 0) == (area > 0) && (found < 0) == (area < 0), "the sign is right", found, area);
        const Edge edge = edge_between(a, b);
        const bool touches = area == 0 && Box<2>::around(a, b).holds(point);
        expect((Plane::approach(edge.a, edge.b, point).distance == 0) == touches, "0 means that it touches");
        on_the_line += touches;
    }
    insist(on_the_line > 0, "some points were on their lines");
}

CONTRACT(edges_in_the_plane_are_measured_to_within_their_rounding) {
    Random random(2);
    for (int trial = 0; trial < trials(50000); trial++) {
        const Patch patch = Patch::random(random, false);
        const Edge site = edge_between(patch.point(random), patch.point(random));
        const Vec2 from = awkward_point(random, patch, site.a, site.b);
        const Edge query =
            edge_between(from, random.chance(0.3) ? from : awkward_point(random, patch, site.a, site.b));
        auto to_site = [&](const Vec2& point) {
            return to_segment(exact(site.a), exact(site.b), exact(point));
        };
        auto to_query = [&](const Vec2& point) {
            return to_segment(exact(query.a), exact(query.b), exact(point));
        };
        const bool crosses = exact_area(site.a, site.b, query.a) * exact_area(site.a, site.b, query.b) < 0 &&
                             exact_area(query.a, query.b, site.a) * exact_area(query.a, query.b, site.b) < 0;
        const Quad truth = crosses ? 0
                                   : least(least(to_site(query.a), to_site(query.b)),
                                           least(to_query(site.a), to_query(site.b)));
        const auto measure = query.is_point() ? Plane::to_point : Plane::to_edge;
        const auto [distance, point] = measure(Plane::place(site), Plane::place(query));
        const double allowed = steps(32) * (largest_magnitude(patch.centre) + 2 * patch.size);
        expect(quad_abs(distance - truth) <= allowed, "the distance is right", distance, truth);
        expect(to_site(point) <= allowed, "the closest point is on the site");
        expect(to_query(point) <= truth + 4 * allowed, "and is that near the query", to_query(point), truth);
    }
}

CONTRACT(arcs_are_measured_to_within_their_rounding) {
    Random random(3);
    const uint64_t role = Edge::MEASURED | Edge::GREAT_CIRCLE;
    for (int trial = 0; trial < trials(10000); trial++) {
        Patch patch = Patch::random(random, true);
        patch.size = least(patch.size, 0.3);
        const Edge site = edge_between(patch.point(random), patch.point(random), role);
        Vec2 from = awkward_point(random, patch, site.a, site.b);
        if (random.chance(0.2)) from = patch.near(random, {from[0] + 180, -from[1]}, random.decades(-9, 2));
        const Edge query =
            edge_between(from, random.chance(0.5) ? from : patch.near(random, from, patch.size), role);
        const Exact ends[] = {exact_place(site.a), exact_place(site.b), exact_place(query.a),
                              exact_place(query.b)};
        Quad truth = INF;
        Quad sides[2] = {1, 1};
        for (int i = 0; i < 4; i++) {
            const Exact* other = ends + (i < 2 ? 2 : 0);
            truth = least(to_arc(other[0], other[1], ends[i]), truth);
            sides[i / 2] *= dot(exact_cross(other[0], other[1] - other[0]), ends[i] - other[0]);
        }
        const bool is_clear = least(-sides[0], -sides[1]) > 0 && dot(ends[0], ends[2]) > 0;
        if (is_clear && truth < length_of(site.b - site.a) * RADIANS) truth = 0;
        const auto measure = query.is_point() ? Globe::to_point : Globe::to_edge;
        const double distance = measure(Globe::place(site), Globe::place(query)).distance / EARTH_KM;
        expect(quad_abs(distance - truth) <= steps(100), "the angle is right", distance, truth);
    }
}

CONTRACT(triangles_are_measured_to_within_their_rounding) {
    Random random(4);
    const auto pieces = make_pieces({PieceKind::TRIANGLE});
    for (int trial = 0; trial < trials(50000); trial++) {
        const double scale = random.one_of({1.0, random.decades(-80, 90)});
        auto offset = [&](double size) {
            return make_vec<3>([&](int) { return scale * random.between(-size, size); });
        };
        Vec3 corners[3] = {offset(1)};
        corners[1] = corners[0] + offset(random.one_of({1.0, 1.0, 1e-9, 0.0}));
        auto within = [&](const Vec3& a, const Vec3& b) { return a + (b - a) * random.between(-0.2, 1.2); };
        corners[2] =
            within(corners[0], corners[1]) + offset(random.one_of({1.0, random.decades(-18, 0), 0.0}));
        const Vec3 point =
            within(within(corners[0], corners[1]), corners[2]) + offset(random.decades(-18, 1));
        const Exact exact_corners[] = {exact(corners[0]), exact(corners[1]), exact(corners[2])};
        const auto row = bits_as<Vec<9>>(Triangle{{corners[0], corners[1], corners[2]}});
        const Triangle triangle = Triangle::read(pieces->layout(), {row.components});
        const auto [distance, closest] = triangle.approach(triangle.frame(), point);
        const Quad truth = to_triangle(exact_corners, exact(point));
        const Quad allowed = steps(48) * (scale + truth);
        expect(quad_abs(distance - truth) <= allowed, "the distance is right", distance, truth);
        expect(to_triangle(exact_corners, exact(closest)) <= allowed, "the closest point is on the triangle");
    }
}

CONTRACT(arcs_follow_their_edge_alike_from_both_ends) {
    Random random(5);
    std::vector<Vec2> chain;
    std::vector<Vec2> back;
    for (int trial = 0; trial < trials(1500); trial++) {
        const Patch patch{Patch::random(random, true).centre, random.decades(-2, 1.9), true,
                          random.chance(0.3)};
        const Vec2 a = patch.point(random);
        Vec2 b = patch.point(random);
        if (random.chance(0.3)) b[1] = a[1];
        divide_into_arcs(a, b, patch.has_great_circles, chain);
        divide_into_arcs(b, a, patch.has_great_circles, back);
        expect(std::equal(chain.begin(), chain.end(), back.rbegin(), back.rend()), "both directions agree");
        for (const size_t i : {size_t(0), chain.size() - 2, size_t(random.below(int(chain.size()) - 1))}) {
            const Vec2 from = chain[i];
            const Vec2 to = chain[i + 1];
            const Exact middle = exact_place((Quad(from[0]) + to[0]) / 2, (Quad(from[1]) + to[1]) / 2);
            const Quad stray = patch.has_great_circles
                                   ? to_arc(exact_place(a), exact_place(b), exact_place(to))
                                   : to_arc(exact_place(from), exact_place(to), middle);
            expect(stray * EARTH_KM <= (patch.has_great_circles ? 1e-8 : 0.0005), "it keeps to the edge",
                   stray);
        }
    }
}

CONTRACT(shadows_tell_the_inside_of_any_ring) {
    Random random(6);
    MemoryHost host;
    for (int trial = 0; trial < trials(150); trial++) {
        const Patch patch{{2.5, 2.5}, 1};
        const bool is_on_grid = random.chance(0.3);
        auto snapped = [&](Vec2 point) {
            return is_on_grid ? make_vec<2>([&](int k) { return std::round(point[k] * 32) / 32; }) : point;
        };
        std::vector<Vec2> ring{patch.centre};
        const double step = random.one_of({0.02, 0.06, 1.0});
        for (int count = random.one_of({3, 33, 200, 3000}); int(ring.size()) < count;) {
            const Vec2 next = snapped(step < 1 ? patch.near(random, ring.back(), step) : patch.point(random));
            if (largest_magnitude(next - patch.centre) <= 1) ring.push_back(next);
        }
        Drawing drawing(patch);
        drawing.add_shape(PathKind::SHELL, ring);
        expect(drawing.edges_of(0).size() <= 2 * ring.size() + 4, "it takes few more rows than edges");
        std::vector<Vec2> points;
        for (int i = 0; i < 40; i++)
            points.push_back(snapped(patch.near(random, ring[random.below(int(ring.size()))], 0.2)));
        Numbers distances(points.size());
        measure_whole(drawing.shapes(), 1, points, host, distances.data());
        for (size_t i = 0; i < points.size(); i++) {
            bool is_inside = false;
            bool touches = false;
            for (size_t j = 0; j < ring.size(); j++) {
                const Vec2 a = ring[j];
                const Vec2 b = ring[(j + 1) % ring.size()];
                if (points[i][1] < least(a[1], b[1]) || points[i][1] > greatest(a[1], b[1])) continue;
                const Quad area = exact_area(a, b, points[i]);
                touches |= area == 0 && Box<2>::around(a, b).holds(points[i]);
                is_inside ^= (a[1] > points[i][1]) != (b[1] > points[i][1]) && (area > 0) == (b[1] > a[1]);
            }
            expect((distances[i] == 0) == (is_inside || touches), "a ray to the east agrees", distances[i]);
        }
    }
}

// A triangle of great circles holds the points that are on the same side of all three as it is.
CONTRACT(shadows_tell_the_smaller_side_of_great_circles) {
    Random random(7);
    MemoryHost host;
    for (int trial = 0; trial < trials(400); trial++) {
        const Patch patch{Patch::random(random, true).centre, random.one_of({0.5, 5.0, 80.0, 180.0}), true,
                          true};
        std::vector<Vec2> ring{patch.point(random), patch.point(random), patch.point(random)};
        if (const int axis = random.below(4); axis < 2) ring[1][axis] = ring[0][axis];
        Drawing drawing(patch);
        drawing.add_shape(PathKind::SHELL, ring);
        if (fault_on_sphere(drawing.shapes(), 0)) continue;
        const Exact corners[] = {exact_place(ring[0]), exact_place(ring[1]), exact_place(ring[2])};
        const Quad turn = dot(exact_cross(corners[0], corners[1]), corners[2]);
        std::vector<Vec2> points;
        for (int i = 0; i < 30; i++) {
            points.push_back(i % 2 ? patch.point(random)
                                   : patch.near(random, (ring[0] + ring[1]) * 0.5, patch.size * 1e-3));
            if (i % 3 == 0) points.back()[0] = ring[0][0];
        }
        Numbers distances(points.size());
        measure_whole(drawing.shapes(), 1, points, host, distances.data());
        for (size_t i = 0; i < points.size() && quad_abs(turn) > 1e-20; i++) {
            const Exact point = exact_place(points[i]);
            bool is_inside = true;
            Quad to_edge = INF;
            for (int j = 0; j < 3; j++) {
                is_inside &= dot(exact_cross(corners[j], corners[(j + 1) % 3]), point) * turn > 0;
                to_edge = least(to_arc(corners[j], corners[(j + 1) % 3], point), to_edge);
            }
            const Quad truth = is_inside ? 0 : to_edge * EARTH_KM;
            expect(quad_abs(distances[i] - truth) < 1e-7, "the distance is right", distances[i], truth);
        }
    }
}

}  // namespace annstore::tests
