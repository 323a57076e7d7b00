// Sites that are dropped for a whole region at once: by a rim, or by direction from one place.
#include <numeric>

#include "construct/cells/inner_cluster.hpp"
#include "construct/cells/rim.hpp"
#include "support/answers.hpp"
#include "support/cells.hpp"
#include "support/places.hpp"

namespace annstore::tests {
namespace {

SiteList rim_about(const Scene& scene, const Cell& box) {
    MemoryHost host;
    SiteList all(scene.count());
    std::iota(all.begin(), all.end(), 0);
    return rim_of(*scene.geometry, host, scene.sites(), scene.count(), all, box).sites;
}

// Every site that is reported as the nearest, ties included.
void expect_winners_among(const Scene& scene, const Probe& probe, const SiteList& kept) {
    double nearest = INF;
    for (int site = 0; site < scene.count(); site++) nearest = least(nearest, scene.reported(probe, site));
    for (int site = 0; site < scene.count(); site++)
        expect(scene.reported(probe, site) > nearest || std::count(kept.begin(), kept.end(), site),
               "a winner is in the rim:", site);
}

// Asks from beyond a box about all the sites. Returns whether any rim left a site out.
bool check_beyond_box(Scene& scene) {
    Cell core{2};
    for (int k = 0; k < 2; k++) {
        core.low[k] = core.high[k] = scene.place_of(0)[k];
        for (int site = 0; site < scene.count(); site++) {
            core.low[k] = least(core.low[k], scene.place_of(site)[k]);
            core.high[k] = greatest(core.high[k], scene.place_of(site)[k]);
        }
    }
    bool is_tested = false;
    for (int trial = 0; trial < 20; trial++) {
        const Probe probe = scene.random_probe();
        Cell cell{2};
        std::copy_n(scene.place_of(probe), 2, cell.low);
        std::copy_n(scene.place_of(probe), 2, cell.high);
        const std::optional<Cell> box = scene.geometry->box_around(core, cell);
        if (!box || box->holds(cell.low)) continue;
        const SiteList rim = rim_about(scene, *box);
        expect_winners_among(scene, probe, rim);
        is_tested |= int(rim.size()) < scene.count();
    }
    return is_tested;
}

}  // namespace

CONTRACT(beyond_a_box_only_its_rim_wins) {
    auto has_rims = [](const Scene& scene) {
        return scene.geometry->has_rims() && scene.domain().shape != Domain::GLOBE;
    };
    for_each_scene({60, {2}, has_rims}, [](Scene& scene) {
        scene.add_sites(80);
        return check_beyond_box(scene);
    });
}

// The usual scenes on the sphere reach a pole or the date line, and so have no box.
CONTRACT(beyond_a_box_on_the_sphere_only_its_rim_wins) {
    Random random(0);
    const int scenes = 10 + trials(20);
    int tested = 0;
    for (int trial = 0; trial < scenes; trial++) {
        const Numbers hub{random.between(-140, 140), random.between(-70, 70)};
        const double size = random.decades(-3, 1);
        std::vector<Numbers> places = awkward_places(trial % AWKWARD_STYLES, 80, random);
        for (Numbers& place : places) place = {hub[0] + size * place[0], hub[1] + size * place[1]};
        Scene scene = Scene::of("geographic", places);
        scene.region = {hub, size};
        scene.random = Random(trial);
        tested += check_beyond_box(scene);
    }
    insist(4 * tested >= scenes, "enough rims left a site out:", tested);
}

// The second site is behind the first by more than rounding on the box, and ties with it far away.
CONTRACT(a_rim_keeps_a_site_that_rounding_ties_from_afar) {
    for (const char* family : {"euclidean", "geographic"}) {
        int ties = 0;
        for (double behind = 1e-18; behind < 1e-9; behind *= 3) {
            Scene scene = Scene::of(family, {{0, 0}, {behind, 0}, {1e-7, 1e-7}, {1e-7, -1e-7}});
            const Cell core{2, -1, nullptr, {0, -1e-7}, {1e-7, 1e-7}};
            const Cell cell{2, -1, nullptr, {-170, -1}, {1, 1}};
            const SiteList rim = rim_about(scene, scene.geometry->box_around(core, cell).value());
            const Probe far = scene.probe_at({-170, 0});
            expect_winners_among(scene, far, rim);
            ties += scene.reported(far, 1) <= scene.reported(far, 0);
        }
        insist(ties > 0, "the two sites tied");
    }
}

CONTRACT(enclaves_and_the_outside_are_exact_on_awkward_sites) {
    Random random(0);
    for (const char* family : {"euclidean", "minkowski", "geographic"}) {
        int64_t from_diagram = 0;
        for (int style = 0; style < AWKWARD_STYLES; style++) {
            std::vector<Numbers> places = awkward_places(style, 600, random);
            places.insert(places.end(), {{70, 3}, {-64, 32}});
            Scene scene = Scene::of(family, places);
            BuiltIndex index(scene);
            DiagramSettings settings = BuiltIndex::quick_settings(0.1);
            settings.prefers_exact = true;
            settings.takes_all = style % 2;
            settings.leaf_cap = 64;
            settings.base_budget.work *= 10;
            index.add_diagram(settings);
            std::vector<Numbers> points;
            for (int i = 0; i < 200; i++) {
                // Many lie on bisectors. On the sphere there is no outside, so they stay near the sites' box.
                const double size = std::ldexp(1.0, random.below(scene.reference->is_scaling ? 28 : 11) - 6);
                points.push_back({size * (random.below(9) - 4), size * (random.below(9) - 4)});
            }
            const Batch batch(scene, points);
            check_requests(scene, index, batch, {{1, 0}, {1, 0.1}});
            Cache cache(scene.geometry, ROOMY, false);
            from_diagram += int64_t(points.size()) - batch.ask(index, cache, {1, 0.1}).tree_searches;
        }
        insist(from_diagram > 20 * AWKWARD_STYLES, "the diagram answers a tenth or more:", from_diagram);
    }
}

// The ellipses are so many that thinning can use nearly all of its factor.
CONTRACT(an_inner_cluster_is_within_its_factor_and_is_not_called_exact) {
    constexpr double FACTOR = 1.05;
    Scene scene = Scene::of("mahalanobis", {{9, 9}});
    for (int i = 0; i < 400; i++) {
        const double c = std::cos(i * 0.0079);
        const double s = std::sin(i * 0.0079);
        Numbers stored{0, 0, 1 + 15 * c * c, 15 * c * s, 15 * c * s, 1 + 15 * s * s};
        stored.resize(scene.layout().stored_width);  // with no offset
        expect(scene.try_to_add(stored), "it is an ellipse");
    }
    DistinctSites sites(scene.layout(), false);
    for (int site = 0; site < scene.count(); site++) sites.add(site, scene.sites()[site]);
    MemoryHost host;
    const DistinctSites kept = thin_inner_clusters(*scene.geometry, host, sites, FACTOR).value();
    insist(kept.count() < sites.count() / 2, "most are dropped:", kept.count());
    std::vector<Numbers> points;
    for (int i = 0; i < 100; i++) points.push_back({std::cos(i * 0.063) / 8, std::sin(i * 0.063) / 8});
    const Batch batch(scene, points);
    for (const Probe& probe : batch.probes) {
        double best = INF;
        for (int j = 0; j < kept.count(); j++) best = least(best, scene.reported(probe, int(kept.id(j))));
        for (int site = 0; site < scene.count(); site++)
            expect(best <= FACTOR * scene.reported(probe, site), "a kept site is near enough");
    }

    BuiltIndex index(scene);
    DiagramSettings settings = BuiltIndex::quick_settings(0.2);
    settings.prefers_exact = true;
    settings.takes_all = true;
    settings.leaf_cap = 64;
    index.add_diagram(settings);
    index.segment.diagram.is_mostly_exact = true;
    check_requests(scene, index, batch, {{1, 0}, {1, 0.2}});
    Cache cache(scene.geometry, ROOMY, false);
    insist(batch.ask(index, cache, {1, 0.2}).tree_searches < 50, "the diagram answers most");
}

CONTRACT(an_inner_cluster_spends_its_factor_in_every_direction) {
    auto has_bodies = [](const Scene& scene) {
        return scene.geometry->as_smooth() &&
               scene.layout().stored_width > scene.layout().after_weight().first;
    };
    for_each_scene({6, {2, 2, 3}, has_bodies}, [](Scene& scene) {
        scene.add_sites_at(scene.place_of(0), 140);
        DistinctSites sites(scene.layout(), false);
        for (int site = 0; site < scene.count(); site++) sites.add(site, scene.sites()[site]);
        if (sites.count() < scene.count()) return false;  // its bodies repeat, so there is no crowd
        MemoryHost host;
        const double factor = scene.random.one_of({1.01, 1.2, 2.0});
        const DistinctSites kept = thin_inner_clusters(*scene.geometry, host, sites, factor).value();
        for (int trial = 0; trial < 60; trial++) {
            const Probe probe = scene.random_probe();
            Quad best = INF;
            for (int j = 0; j < kept.count(); j++) best = least(best, scene.exact(probe, int(kept.id(j))));
            for (int site = 0; site < scene.count(); site++)
                expect(best <= factor * scene.exact(probe, site) * (1 + PROMISED_ROUNDING),
                       "a kept site is near enough");
        }
        return kept.count() < scene.count();
    });
}

}  // namespace annstore::tests
