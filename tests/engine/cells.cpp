// What every distance promises over a cell. Each claim is pushed to the last bit at which the engine
// still makes it, and then checked at queries in the cell.
#include "support/cells.hpp"

#include "construct/cells/sieve.hpp"
#include "numeric/sphere.hpp"
#include "support/memory_host.hpp"

namespace annstore::tests {
namespace {

const std::vector<int> CELL_DIMS{1, 2, 2, 1, 2, 3, 2, 3, 4, 6};
constexpr double MAX_FACTOR = 1e6;

// The least factor at which the claim is made, or 0.
double least_factor(const std::function<bool(double)>& claim) {
    if (claim(1)) return 1;
    return claim(MAX_FACTOR) ? edge_of(MAX_FACTOR, 1, claim) : 0;
}

Quad in_quad_units(Units units, Quad distance) {
    if (units == Units::DISTANCE) return distance;
    return units == Units::SQUARE ? square(distance) : quad_sqrt(distance);
}

// Each is rounded once, which the margins allow for in the test that drops.
void tabulate_corners(Models& models) {
    for (int c = 0; c < models.corners; c++) {
        Quad tilt = 0;
        for (int k = 0; k < models.axes; k++) tilt += (c >> k & 1 ? 1 : -1) * Quad(models.tilt[k]);
        models.gap[c] = double(models.mean_gap + tilt);
        for (int site = 0; site < models.count; site++) {
            Quad rise = tilt;
            for (int k = 0; k < models.axes; k++) rise += (c >> k & 1 ? 1 : -1) * Quad(models.slope(k)[site]);
            models.upper(c)[site] = double(models.upper_mean()[site] + rise);
            models.lower(c)[site] = double(models.lower_mean()[site] + rise);
        }
    }
}

// The corner at which a query lies, or -1. On the sphere a model's corners are those of a chart.
int corner_of(const Scene& scene, const Cell& cell, const Visitor& visitor) {
    if (cell.is_outside() || scene.domain().shape == Domain::GLOBE) return -1;
    double corner[MAX_CELL_DIM];
    for (int c = 0; c < cell.corners(); c++) {
        cell.corner(c, corner);
        if (std::equal(corner, corner + cell.dim, scene.place_of(visitor.probe))) return c;
    }
    return -1;
}

struct Range {
    Quad low;
    Quad high;
};

// What the models allow a site's distance to be, at one corner or, given -1, anywhere in the cell.
// The upper model is convex, so it is greatest at a corner. The lower one is concave once phi is
// replaced by its tangent.
Range modelled_range(Models& models, int site, int corner) {
    if (corner >= 0) return {models.lower(corner)[site], models.upper(corner)[site]};
    Range range{INF, -INF};
    for (int c = 0; c < models.corners; c++) {
        insist(!std::isunordered(models.lower(c)[site], models.upper(c)[site]), "the models are numbers");
        insist(models.gap[c] >= 0, "phi lies above its tangent:", models.gap[c]);
        range.high = greatest<Quad>(range.high, models.upper(c)[site]);
        range.low = least(range.low, models.lower(c)[site] - Quad(models.lower_bend()[site]) * models.gap[c]);
    }
    return range;
}

// Relative models leave out a term that all sites share and that is never negative. Each site confines that
// term to a range, so they hold only if those ranges have such a number in common.
void expect_enclosed(const Scene& scene, Models& models, const Visitor& visitor, int corner) {
    Range shared{-INF, INF};
    Quad below_zero = 0;  // a caller's rounded samples can give a divergence a little below 0
    for (int site = 0; site < models.count; site++) {
        const Quad f = in_quad_units(models.units, judged_distance(scene, visitor, site)) * visitor.depth;
        const Range range = modelled_range(models, site, corner);
        if (!models.is_relative) {
            expect(range.low <= f && f <= range.high,
                   "the models enclose it (low, distance, high, corner):", range.low, f, range.high, corner);
            continue;
        }
        const Quad allowance = scene.allowance(visitor.probe, site);
        const Quad noise = 1e-32 * quad_abs(f) + 1e-18 * allowance;  // quadruple precision rounds too
        shared = {greatest(shared.low, f - range.high - noise), least(shared.high, f - range.low + noise)};
        below_zero += allowance;
    }
    if (!models.is_relative) return;
    expect(shared.low <= shared.high, "one term is left out of every site's models:", shared.low, shared.high,
           corner);
    expect(shared.high >= -below_zero, "the term that is left out is not negative:", shared.high, corner);
}

// The sieve, on a winner and a loser. Other sites stand between them, so that they meet in any lane.
class Duel {
public:
    Duel(Scene& scene, int winner, int loser) : scene(scene), sieve(*scene.geometry, host) {
        list.assign(1 + scene.random.below(3), winner);
        winners = int(list.size());
        for (int others = scene.random.below(10); others > 0; others--)
            list.push_back(scene.random.below(scene.count()));
        list.push_back(loser);
        is_against_any = scene.random.chance(0.5);
    }

    void load(const Cell& cell) { sieve.load(cell, {scene.sites(), list.data(), int(list.size())}, 0); }

    bool drops(double factor) {
        sieve.open_only(int(list.size()) - 1, int(list.size()));
        if (is_against_any) sieve.drop_beaten_by_any(winners, factor);
        else sieve.drop_beaten_by(winners - 1, factor);
        return sieve.open_count() == 0;
    }

private:
    Scene& scene;
    MemoryHost host;
    Sieve sieve;
    std::vector<int> list;
    int winners;
    bool is_against_any;
};

}  // namespace

CONTRACT(models_enclose_the_distance) {
    for_each_scene({400, CELL_DIMS}, [](Scene& scene) {
        const int list[] = {0, 1, 2};
        scene.add_sites(3);
        TestCell test(scene, scene.random_probe());
        test.add_visitors(12);
        Models models;
        scene.geometry->model(test.cell, {scene.sites(), list, 3}, models);
        if (models.is_separable) tabulate_corners(models);
        for (const Visitor& visitor : test.visitors) {
            expect_enclosed(scene, models, visitor, -1);
            if (const int corner = corner_of(scene, test.cell, visitor); corner >= 0)
                expect_enclosed(scene, models, visitor, corner);
        }
        return true;
    });
}

// Here phi is |y|^2 on the chart. Less its share of phi, each model is bounded by a mixture of its corners.
CONTRACT(models_on_the_sphere_hold_at_every_point) {
    const int seeds = 100 + trials(4000);
    int tested = 0;
    for (int seed = 0; seed < seeds; seed++) {
        Scene scene("geographic", 2, seed);
        TestCell test(scene, scene.random_probe());
        test.add_visitors(10);
        const Chart chart(test.cell.low, test.cell.high);
        if (!chart.is_small() || chart.half_width < 1e-9 || chart.north_edge - chart.south_edge < 1e-9)
            continue;
        tested++;
        const int only = 0;
        Models models;
        scene.geometry->model(test.cell, {scene.sites(), &only, 1}, models);
        for (const Visitor& visitor : test.visitors) {
            const Bearing bearing = chart.bearing_of(&visitor.probe.prepared[SpherePoint::UNIT_VECTOR]);
            const Quad x = bearing.arc * bearing.east;
            const Quad y = bearing.arc * bearing.north;
            const Quad east = (x + chart.half_width) / (2 * chart.half_width);
            const Quad north = (y - chart.south_edge) / (Quad(chart.north_edge) - chart.south_edge);
            Quad upper = 0;
            Quad lower = 0;
            for (int c = 0; c < 4; c++) {
                Quad share = (c & 1 ? east : 1 - east) * (c & 2 ? north : 1 - north);
                Quad rise = square(x) + square(y) - square<Quad>(chart.half_width) -
                            square<Quad>(c & 2 ? chart.north_edge : chart.south_edge);
                upper += share * (models.upper(c)[0] + models.upper_bend()[0] * rise);
                lower += share * (models.lower(c)[0] + models.lower_bend()[0] * rise);
            }
            Quad f = square<Quad>(scene.reported(visitor.probe, 0));
            expect(lower <= f && f <= upper, "the models enclose it:", lower, f, upper, seed);
        }
    }
    insist(10 * tested >= seeds, "enough cells had a chart:", tested);
}

CONTRACT(the_sieve_drops_only_beaten_sites) {
    for_each_scene({500, CELL_DIMS}, [](Scene& scene) {
        scene.add_sites(3);
        TestCell test(scene, scene.random_probe());
        test.add_visitors(20);
        bool has_dropped = false;
        for (int winner : {0, 1}) {
            Duel duel(scene, winner, 1 - winner);
            duel.load(test.cell);
            double factor = least_factor([&](double tried) { return duel.drops(tried); });
            if (factor) expect_beaten(scene, test, winner, 1 - winner, factor);
            has_dropped |= factor > 0;
        }
        return has_dropped;
    });
}

// A cell slides from near one site to near another, for as long as the second is dropped.
CONTRACT(the_sieve_keeps_sites_that_tie) {
    for_each_scene({120, CELL_DIMS}, [](Scene& scene) {
        scene.add_scattered_sites(2);
        const Numbers from = scene.random.chance(0.5) ? scene.place_of(0) : scene.random_place();
        Numbers to = scene.random.chance(0.5) ? scene.place_of(1) : scene.random_place();
        Duel duel(scene, 0, 1);
        const Random choices = scene.random;
        auto probe_at = [&](double share) {
            Numbers place(scene.dim);
            for (int k = 0; k < scene.dim; k++) place[k] = from[k] + share * (to[k] - from[k]);
            scene.random = choices;
            return scene.probe_at(place);
        };
        auto is_dropped_at = [&](double share) {
            TestCell test(scene, probe_at(share));
            duel.load(test.cell);
            return duel.drops(1);
        };
        if (!is_dropped_at(0)) return false;
        TestCell test(scene, probe_at(edge_of(0, 1, is_dropped_at)));
        test.add_visitors(8);
        expect_beaten(scene, test, 0, 1, 1);
        return true;
    });
}

CONTRACT(covers_claims_nothing_false) {
    for_each_scene({500, CELL_DIMS}, [](Scene& scene) {
        scene.add_sites(scene.random.one_of({2, 2, 3, 6}));
        const Numbers summary = scene.summary_of(1, scene.count());
        TestCell test(scene, scene.random_probe());
        double factor = least_factor([&](double tried) {
            return scene.geometry->covers(test.cell, scene.sites()[0], {summary.data()}, tried, 0);
        });
        if (!scene.reference->covers_nodes) expect(!factor, "it claims nothing:", factor);
        if (!factor) return !scene.reference->covers_nodes;
        test.add_visitors(20);
        for (int site = 1; site < scene.count(); site++) expect_beaten(scene, test, 0, site, factor);
        return true;
    });
}

}  // namespace annstore::tests
