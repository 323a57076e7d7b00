// Guests that are found on the cuts, and the leaves that both trees share.
#include <numeric>

#include "construct/planar/cut_winners.hpp"
#include "support/answers.hpp"
#include "support/places.hpp"

namespace annstore::tests {
namespace {

struct Metric {
    const char* family;
    Numbers parameters;

    bool is_sphere() const { return family == std::string("geographic"); }
};
const Metric METRICS[] = {{"euclidean", {}},  {"minkowski", {3}},   {"minkowski", {1.5}},
                          {"minkowski", {1}}, {"minkowski", {INF}}, {"geographic", {}}};

DiagramSettings small_shared_leaves(Random& random) {
    DiagramSettings settings = BuiltIndex::quick_settings(0.1);
    settings.prefers_exact = true;
    settings.own_sites = random.one_of({2, 5, 40});
    settings.shared_cap = settings.own_sites + random.one_of({6, 60});
    settings.base_budget.work *= 10;
    return settings;
}

// On the cut's ends, where claims begin and end, and anywhere.
Numbers points_along(const Claims& claims, double from, double to, Random& random) {
    Numbers points{from, to};
    for (const Claim& claim : claims) points.push_back(random.chance(0.5) ? claim.from : claim.to);
    for (int i = 0; i < 30; i++) points.push_back(random.between(from, to));
    return points;
}

}  // namespace

CONTRACT(a_cut_gives_a_claim_to_every_site_within_the_gap) {
    constexpr double EARTH_KM = 6371.0088;
    Random random(0);
    int dropped = 0;
    for (int trial = 0; trial < trials(180); trial++) {
        const Metric& metric = METRICS[trial % std::size(METRICS)];
        const double size = random.one_of({1e-3, 1.0, 60.0, 80.0});
        std::vector<Numbers> places =
            awkward_places(random.below(AWKWARD_STYLES), random.one_of({6, 70}), random);
        for (Numbers& place : places) place = {place[0] * size * 2, place[1] * size};
        const Scene scene = Scene::of(metric.family, places, metric.parameters);
        const Cell cell{2, -1, nullptr, {-2 * size, -size}, {2 * size, size * random.between(0.1, 1)}};
        const int axis = random.below(2);
        const Cut cut{axis, random.chance(0.3) ? 0 : random.between(cell.low[axis], cell.high[axis])};
        const double unit = metric.is_sphere() ? EARTH_KM : 1;
        const Gap gap{random.decades(-6, -1), metric.is_sphere() ? size / 60 : size};

        MemoryHost host;
        std::vector<int64_t> ids(places.size());
        std::iota(ids.rbegin(), ids.rend(), 0);
        Claims claims;
        make_cut_winners(*scene.geometry, host, ids.data(), scene.sites(), scene.count())
            ->find(cell, cut, {0, scene.count(), {}}, gap, claims);
        dropped += scene.count() - int(claims.size());
        for (double t : points_along(claims, cell.low[1 - axis], cell.high[1 - axis], random)) {
            const Probe probe = scene.probe_at(axis == 0 ? Numbers{cut.at, t} : Numbers{t, cut.at});
            double nearest = INF;
            for (int site = 0; site < scene.count(); site++)
                nearest = least(nearest, scene.reported(probe, site) / unit);
            // On the sphere the winner's share is of its chord, which is at least 2 / pi of its arc.
            const double within = nearest + 0.99 * gap.share * (gap.length + nearest * (unit > 1 ? 0.6 : 1));
            for (int site = 0; site < scene.count(); site++) {
                auto stands_for_it = [&](const Claim& claim) {
                    return places[claim.site] == places[site] && ids[claim.site] <= ids[site] &&
                           claim.from <= t && t <= claim.to;
                };
                expect(scene.reported(probe, site) / unit > within ||
                           std::any_of(claims.begin(), claims.end(), stands_for_it),
                       "it has a claim (trial, site):", trial, site);
            }
        }
    }
    expect(dropped > 5 * trials(180), "most sites have none:", dropped);
}

// A bisector is a great circle, so it can cross a parallel twice, and a site then wins only between.
CONTRACT(a_site_that_wins_only_the_middle_of_a_parallel_has_a_claim) {
    Random random(0);
    for (int trial = 0; trial < trials(100); trial++) {
        const double longitude = random.between(-6, 6);
        const double top = 60 + random.decades(-4, -1);  // of the bisector
        const double apart = random.between(0.5, 10);
        // With three sites or fewer, each would get a claim untested.
        const Scene scene =
            Scene::of("geographic", {{longitude, top + apart}, {longitude, top - apart}, {0, 0}, {9, 0}});
        const int64_t ids[] = {0, 1, 2, 3};
        MemoryHost host;
        Claims claims;
        make_cut_winners(*scene.geometry, host, ids, scene.sites(), scene.count())
            ->find({2, -1, nullptr, {-9, 40}, {9, 80}}, {1, 60}, {0, scene.count(), {}}, {1e-9, 1}, claims);
        auto is_southern = [&](const Claim& claim) {
            return claim.site == 1 && claim.from <= longitude && longitude <= claim.to;
        };
        expect(std::any_of(claims.begin(), claims.end(), is_southern), "it has a claim:", trial);
    }
}

// The first two sites differ by far more than rounding on the cut beside them, and tie from across the cell.
CONTRACT(a_guest_that_rounding_ties_from_afar_is_kept) {
    for (const char* family : {"euclidean", "geographic"}) {
        int ties = 0;
        for (double behind = 1e-18; behind < 1e-12; behind *= 3) {
            const Scene scene = Scene::of(family, {{0, 0}, {behind, 0}, {1, 1}, {1, -1}, {2, 0}});
            const Cell cell{2, -1, nullptr, {-170, 0}, {-1e-9, 1e-12}};
            const int64_t ids[] = {0, 1, 2, 3, 4};
            MemoryHost host;
            Claims claims;
            make_cut_winners(*scene.geometry, host, ids, scene.sites(), scene.count())
                ->find(cell, {0, cell.high[0]}, {0, scene.count(), {}},
                       gap_within(*scene.geometry->cut_metric(), cell), claims);
            const Probe far = scene.probe_at({-170, 0});
            auto is_second = [](const Claim& claim) { return claim.site == 1; };
            if (scene.reported(far, 1) > scene.reported(far, 0)) continue;
            expect(std::any_of(claims.begin(), claims.end(), is_second), "it has a claim:", behind);
            ties++;
        }
        insist(ties > 0, "the two sites tied");
    }
}

CONTRACT(shared_leaves_are_exact_on_awkward_sites) {
    Random random(0);
    for (const Metric& metric : METRICS) {
        int64_t tree_searches = 0;
        for (int style = 0; style < AWKWARD_STYLES; style++) {
            std::vector<Numbers> places = awkward_places(style, 200, random);
            for (int i = 0; i < 12; i++)  // about the date line and the poles too
                places.push_back({random.one_of({-180.0, -179.0, 3.0, 178.0}), 30.0 * (random.below(7) - 3)});
            Scene scene = Scene::of(metric.family, places, metric.parameters);
            BuiltIndex index(scene);
            index.add_diagram(small_shared_leaves(random));
            std::vector<Numbers> points;
            for (int i = 0; i < 300; i++) {
                const double size = std::ldexp(1.0, random.below(13) - 8);  // so that many lie on cuts
                points.push_back({size * (random.below(23) - 11), size * (random.below(11) - 5)});
            }
            const Batch batch(scene, points);
            check_requests(scene, index, batch, {{1, 0}, {3, 0}});
            Cache cache(scene.geometry, ROOMY, false);
            tree_searches += batch.ask(index, cache, {1, 0.1}).tree_searches;
        }
        expect(tree_searches < 150 * AWKWARD_STYLES, "the diagram answers most:", tree_searches);
    }
}

CONTRACT(shared_leaves_keep_the_promise) {
    auto has_cut_metric = [](const Scene& scene) { return scene.geometry->cut_metric().has_value(); };
    for_each_scene({60, {2}, has_cut_metric}, [](Scene& scene) {
        scene.add_sites(scene.random.one_of({2, 30, 150}));
        BuiltIndex index(scene);
        const int64_t leaves = index.add_diagram(small_shared_leaves(scene.random));
        check_requests(scene, index, Batch(scene, 60), {{1, 0}, {1, 0.1}, {4, 0}});
        return leaves > 1;
    });
}

}  // namespace annstore::tests
