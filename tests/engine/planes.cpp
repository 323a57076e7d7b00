// Convexification: curvature bounds, and the tangent planes that rest on them.
#include <numeric>

#include "construct/convex/envelope.hpp"
#include "construct/convex/outer_cluster.hpp"
#include "numeric/array_loops.hpp"
#include "support/cells.hpp"
#include "support/memory_host.hpp"

namespace annstore::tests {
namespace {

// Functions of the form height + <slopes, x> + bend / 2 * |x|^2, with a bend from -1 to 1.
class Quadrics final : public SmoothFunctions {
public:
    Quadrics(int dim, int count, double base, Random& random) : dim(dim) {
        for (int j = 0; j < count; j++) {
            all.push_back(
                {base + random.between(0, 0.3), random.one_of({-1.0, 1.0, 1.0, 0.0}), random.vector(dim)});
        }
    }

    // Bowls, whose least values are small and lie inside the box.
    void make_bowls(Random& random) {
        for (Quadric& f : all) {
            f.bend = 1;
            for (double& slope : f.slopes) slope *= 0.3;
            f.height = 0.5 * sum_of_squares(f.slopes.data(), dim) + random.between(0.01, 0.03);
        }
    }
    void make_flat() {
        for (Quadric& f : all) f.bend = 0;
    }

    Quad value(int function, const double* x) const {
        const Quadric& f = all[function];
        Quad sum = f.height;
        for (int k = 0; k < dim; k++) sum += (f.slopes[k] + Quad(0.5) * f.bend * x[k]) * x[k];
        return sum;
    }

    // Floors are rounded down and tangents up, so that any error that is found is the envelope's own.
    void sample(const std::vector<Cell>& boxes, double* floors, double* tangents) override {
        double x[MAX_CELL_DIM];
        for (const Cell& box : boxes) {
            for (int c = 0; c < box.corners(); c++) {
                box.corner(c, x);
                for (size_t j = 0; j < all.size(); j++) *floors++ = rounded(value(int(j), x), -INF);
            }
            box.centre(x);
            for (size_t j = 0; j < all.size(); j++) {
                *tangents++ = rounded(value(int(j), x), INF);
                for (int k = 0; k < dim; k++) *tangents++ = all[j].slopes[k] + all[j].bend * x[k];
            }
        }
    }

private:
    struct Quadric {
        double height;
        double bend;
        Numbers slopes;
    };
    const int dim;
    std::vector<Quadric> all;

    static double rounded(Quad x, double towards) {
        double nearest = double(x);
        return (nearest < x) == (towards > 0) ? std::nextafter(nearest, towards) : nearest;
    }
};

// As a query evaluates it.
double plane_height(const TangentPlanes& planes, int plane, const Numbers& x) {
    double height = planes.columns[plane];
    for (size_t k = 0; k < x.size(); k++)
        height += (x[k] - planes.centre[k]) * planes.columns[(k + 1) * planes.count() + plane];
    return height;
}

bool has_curvature(const Scene& scene) { return scene.geometry->has_curvature(scene.sites()[0]); }

}  // namespace

CONTRACT(a_paraboloid_lies_above_the_distance) {
    for_each_scene({200, {2, 2, 3}, has_curvature}, [](Scene& scene) {
        const Smooth* smooth = scene.geometry->as_smooth();
        const Site site = scene.sites()[0];
        const double length = scene.region.spread;
        const Numbers centre =
            scene.domain().moved(scene.place_of(0), scene.random.vector(scene.dim), length);
        const double radius = length * scene.random.decades(-3, -1);
        Numbers v(scene.dim);
        for (int k = 0; k < scene.dim; k++) v[k] = centre[k] - site.coordinate(k);
        const double apart = std::sqrt(sum_of_squares(v.data(), scene.dim));
        if (apart < 4 * radius) return false;
        const double curvature = smooth->curvature(site, apart - radius, apart + radius);
        if (curvature == INF) return false;
        Numbers gradient(scene.dim);
        const double height = smooth->paraboloid(site, v.data(), curvature, gradient.data());
        for (int round = 0; round < 20; round++) {
            const Probe probe = scene.probe_at(scene.domain().near(centre, radius / 2, scene.random));
            Quad above = height;
            for (int k = 0; k < scene.dim; k++) {
                Quad step = Quad(probe.input[k]) - centre[k];
                above += (gradient[k] + curvature * step / 2) * step;
            }
            Quad exact = scene.exact(probe, 0);
            if (smooth->in_value_units(4) == 2) exact = quad_sqrt(exact);
            expect(exact <= above * (1 + PROMISED_ROUNDING), "it is above:", exact, above);
        }
        return true;
    });
}

CONTRACT(an_envelope_is_within_its_tolerance) {
    Random random(1);
    MemoryHost host;
    for (int trial = 0; trial < trials(300); trial++) {
        const int dim = 1 + trial % 2;
        const int count = random.one_of({1, 3, 30});
        const bool is_relative = random.chance(0.5);
        Quadrics functions(dim, count, is_relative ? 3.2 : random.one_of({0.0, 1e6}), random);
        if (is_relative && random.chance(0.5)) functions.make_bowls(random);
        Cell box;
        box.dim = dim;
        for (int k = 0; k < dim; k++) {
            box.low[k] = random.between(-1, -0.1);
            box.high[k] = random.between(0.1, 1);
        }
        const double tolerance = random.decades(-2, 0);
        EnvelopeTask task{box, count, 1, is_relative ? 0 : tolerance, is_relative ? tolerance : 0, 100000};
        Envelope envelope;
        expect(envelope.build(task, functions, host) == Envelope::Status::COMPLETE, "it is built");
        const TangentPlanes& planes = envelope.planes;
        for (int round = 0; round < 50; round++) {
            Numbers x(dim);
            for (int k = 0; k < dim; k++) x[k] = random.between(box.low[k], box.high[k]);
            Quad lowest = INF;
            for (int j = 0; j < count; j++) lowest = least(lowest, functions.value(j, x.data()));
            Quad allowed = lowest + task.absolute + task.relative * lowest;
            expect(functions.value(int(envelope.witness(x.data())), x.data()) <= allowed,
                   "its witness is near the lowest");

            // The proof's two halves: each plane is above its own function, and one is near the lowest.
            Quad bulge = 0;
            for (int k = 0; k < dim; k++) bulge += square(Quad(x[k]) - planes.centre[k]) / 2;
            Quad lowest_plane = INF;
            for (int plane = 0; plane < planes.count(); plane++) {
                Quad height = plane_height(planes, plane, x) + bulge;
                lowest_plane = least(lowest_plane, height);
                if (plane < 20)
                    expect(height >= functions.value(int(planes.witnesses[plane]), x.data()),
                           "a plane is above its function");
            }
            expect(lowest_plane <= allowed, "a plane is near the lowest function:", lowest_plane, allowed);
        }
    }
}

// At the least tolerance for which it is built, a plane's rounding is all that there is to allow for.
CONTRACT(an_envelope_counts_its_rounding) {
    Random random(2);
    MemoryHost host;
    for (int trial = 0; trial < trials(50); trial++) {
        Quadrics function(1, 1, random.decades(0, 9), random);
        function.make_flat();
        Envelope envelope;
        auto is_built = [&](double tolerance) {
            envelope = {};
            EnvelopeTask task{{1, -1, nullptr, {-1}, {1}}, 1, 0, tolerance, 0, 1};
            return envelope.build(task, function, host) == Envelope::Status::COMPLETE;
        };
        const double tolerance = edge_of(1, 0, is_built);
        expect(is_built(tolerance), "it is built");
        const Numbers x = random.vector(1);
        Quad excess = plane_height(envelope.planes, 0, x) - function.value(0, x.data());
        expect(0 <= excess && excess <= tolerance, "the plane is just above the function:", excess,
               tolerance);
    }
}

CONTRACT(an_outer_cluster_is_served_within_eps) {
    for_each_scene({100, {2}, has_curvature}, [](Scene& scene) {
        const Smooth* smooth = scene.geometry->as_smooth();
        scene.add_sites(scene.random.one_of({2, 3, 30}));
        SiteList all(scene.count());
        std::iota(all.begin(), all.end(), 0);
        const double half_side = scene.region.spread * scene.random.one_of({0.1, 0.1, 0.003});
        Cell cell;
        cell.dim = scene.dim;
        for (int k = 0; k < scene.dim; k++) {
            cell.low[k] = scene.region.hub[k] - half_side;
            cell.high[k] = scene.region.hub[k] + half_side;
        }
        OuterCluster cluster(*smooth, scene.sites(), cell, all);
        expect(cluster.near.size() + cluster.far.size() == all.size(), "each site is near or far");
        if (cluster.far.empty()) return false;
        const double eps = scene.random.one_of({0.003, 0.03, 0.3});
        MemoryHost host;
        SiteList witnesses;
        TangentPlanes planes;
        if (!cluster.convexify(host, eps, 500, witnesses, planes)) return false;

        TestCell test(scene, cell);
        test.add_visitors(60);
        insist(!test.visitors.empty(), "the cell has queries");
        for (const Visitor& visitor : test.visitors) {
            const Numbers& x = visitor.probe.input;
            PlaneColumns columns{planes.centre.data(), planes.columns.data(), size_t(planes.count()),
                                 planes.count(), scene.dim};
            int lowest = array_loops().lowest_plane(columns, x.data());
            Quad height = plane_height(planes, lowest, x);
            for (int plane = 0; plane < planes.count(); plane++)
                expect(height <= plane_height(planes, plane, x), "it is the lowest plane");
            for (int site : cluster.far) {
                double apart = std::hypot(x[0] - scene.place_of(site)[0], x[1] - scene.place_of(site)[1]);
                double own = smooth->curvature(scene.sites()[site], apart, apart);
                expect(own <= cluster.curvature * (1 + PROMISED_ROUNDING), "its curvature is a bound:", own);
            }
            Quad found = judged_distance(scene, visitor, witnesses[planes.witnesses[lowest]]);
            for (int site : cluster.far)
                expect(found <= (1 + eps) * (1 + PROMISED_ROUNDING) * judged_distance(scene, visitor, site),
                       "its witness is near enough");
        }
        return true;
    });
}

}  // namespace annstore::tests
