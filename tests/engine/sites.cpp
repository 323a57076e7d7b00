// What every distance promises of its sites: their keys, the bounds on nodes, and the scan of a leaf.
#include <numeric>

#include "support/scene.hpp"

namespace annstore::tests {
namespace {

std::vector<Hit> scan(const Scene& scene, const Block& block, const Probe& probe, int k, double radius,
                      const Filter* filter) {
    std::vector<Hit> hits(k);
    Units units = scene.geometry->key_units();
    Nearest best = k ? Nearest(units, radius, 0, k, hits.data()) : Nearest(units, radius, hits);
    best.filter = filter;
    scene.geometry->scan(block, probe.query(), best);
    if (k) {
        const Hit* sorted = best.sorted();
        return {sorted, sorted + best.count()};
    }
    std::sort(hits.begin(), hits.end());
    return hits;
}

// All of a scene's sites, with ids that count down to 0.
struct ScannedBlock {
    Numbers data;
    Block block{};

    explicit ScannedBlock(const Scene& scene) {
        std::vector<int64_t> ids(scene.count());
        std::iota(ids.rbegin(), ids.rend(), 0);
        const auto ids_at = uint32_t(scene.geometry->block_size(scene.count()));
        data.resize(ids_at + Block::id_words(scene.count(), 1));
        block = {scene.count(), 0, data.data(), 0, ids_at, 1};
        block.write_ids(ids.data(), scene.count());
        scene.geometry->fill(block, scene.sites());
    }

    std::vector<Hit> ranking(const Scene& scene, const Probe& probe) const {
        std::vector<Hit> hits;
        for (int site = 0; site < block.count; site++)
            if (double distance = scene.reported(probe, site); distance < INF)
                hits.push_back({distance, block.id(site)});
        std::sort(hits.begin(), hits.end());
        return hits;
    }
};

void expect_leading(const std::vector<Hit>& found, const std::vector<Hit>& ranking, size_t count) {
    expect(found.size() == count, "a scan finds as many sites as qualify:", found.size(), count);
    for (size_t j = 0; j < count; j++)
        expect(found[j].id == ranking[j].id && found[j].distance == ranking[j].distance,
               "a scan ranks as the keys do (rank, found, right):", j, found[j].distance,
               ranking[j].distance);
}

// Climbs to where the first child's bound is nearest to the first site's key, as along a thin ellipsoid.
Probe tightest_probe(Scene& scene, SummaryColumns children) {
    auto tightness = [&](const Probe& probe) {
        double bounds[FANOUT];
        scene.geometry->bounds(children, probe.query(), bounds);
        return bounds[0] / scene.geometry->key(probe.query(), scene.sites()[0]);
    };
    Numbers place = scene.domain().near(scene.place_of(0), scene.region.spread, scene.random);
    double best = 0;
    for (int step = 0; step < 150; step++) {
        Numbers tried = scene.domain().near(place, scene.region.spread * std::pow(0.82, step), scene.random);
        double found = tightness(scene.probe_at(tried));
        if (!(found > best)) continue;
        place = tried;
        best = found;
    }
    return scene.probe_at(place);
}

}  // namespace

CONTRACT(a_key_is_the_distance) {
    for_each_scene({300, {1, 2, 2, 3, 4, 5, 9, 2, 3, 40}}, [](Scene& scene) {
        scene.add_sites(4);
        for (int round = 0; round < 8; round++) {
            Probe probe = scene.random_probe();
            int site = scene.random.below(scene.count());
            double found = scene.reported(probe, site);
            Quad exact = scene.exact(probe, site);
            Quad error = PROMISED_ROUNDING * quad_abs(exact) + scene.allowance(probe, site);
            if (scene.reference->is_tabulated)
                expect(0 <= found && found <= exact + scene.allowance(probe, site),
                       "a table bounds it:", found, exact);
            else if (exact == INF) expect(found == INF, "it is infinite:", found);
            else expect(quad_abs(found - exact) <= error, "it is within 1e-9:", found, exact);
        }
        return true;
    });
}

CONTRACT(a_negative_coordinate_is_refused_where_none_is_served) {
    auto is_positive = [](const Scene& scene) {
        return scene.domain().shape == Domain::POSITIVE && !scene.layout().has_anchor;
    };
    for_each_scene({4, {1, 3}, is_positive}, [](Scene& scene) {
        Numbers stored(scene.sites()[0].numbers, scene.sites()[0].numbers + scene.layout().stored_width);
        stored[scene.dim - 1] = -1e-9;
        expect(!scene.try_to_add(stored), "it is refused");
        return true;
    });
}

CONTRACT(a_bound_is_below_every_site_beneath) {
    for_each_scene({300, {1, 1, 2, 2, 3, 4, 5, 9, 1, 40}}, [](Scene& scene) {
        const int sites = 6;
        scene.add_sites(sites);
        // The first children have one site each, which makes a bound as tight as it can be.
        int firsts[FANOUT];
        int ends[FANOUT];
        Numbers columns(size_t(scene.layout().summary_width()) * FANOUT);
        for (int j = 0; j < FANOUT; j++) {
            firsts[j] = j % sites;
            ends[j] = firsts[j] + 1 + (j < sites ? 0 : scene.random.below(sites - firsts[j]));
            Numbers summary = scene.summary_of(firsts[j], ends[j]);
            for (size_t k = 0; k < summary.size(); k++) columns[k * FANOUT + j] = summary[k];
        }
        bool prunes = false;
        for (int round = 0; round < 12; round++) {
            Probe probe =
                round == 0 && scene.dim <= 3 ? tightest_probe(scene, {columns.data()}) : scene.random_probe();
            double bounds[FANOUT];
            scene.geometry->bounds({columns.data()}, probe.query(), bounds);
            for (int site = 0; site < sites; site++) {
                Quad key = scene.geometry->key(probe.query(), scene.sites()[site]);
                if (scene.reference->is_tabulated)
                    key = scene.exact(probe, site) + scene.allowance(probe, site);
                for (int j = 0; j < FANOUT; j++)
                    if (firsts[j] <= site && site < ends[j])
                        expect(0 <= bounds[j] && bounds[j] <= key, "a bound is at most a key:", bounds[j],
                               key);
                prunes |= bounds[site] > 0.5 * key;
            }
        }
        return prunes;
    });
}

// Along its long axis a thin ellipse's key cancels, and its bound is at its tightest.
CONTRACT(a_bound_holds_along_the_thinnest_ellipse) {
    Random random(0);
    const auto geometry = make_geometry({"mahalanobis", 2, 6, false, {0}});
    for (int trial = 0; trial < trials(200); trial++) {
        const double diagonal = 1 + random.decades(-9, -8);
        Numbers site{0, 0, diagonal, 1, 1, diagonal};
        site.resize(geometry->layout().site_width);
        expect(!geometry->derive({site.data()}), "the matrix is served");
        Numbers floors(geometry->layout().floor_width);
        geometry->floors({site.data()}, {floors.data()});
        Numbers columns;
        for (double floor : floors) columns.insert(columns.end(), FANOUT, floor);
        const double x = random.between(1, 2);
        const double query[] = {x, -x};
        double bounds[FANOUT];
        geometry->bounds({columns.data()}, {query}, bounds);
        const double key = geometry->key({query}, {site.data()});
        expect(0.999 * key < bounds[0] && bounds[0] <= key, "the bound is just below the key:", bounds[0],
               key);
    }
}

// Each site in turn lies exactly on the radius, so a filter has no room to err.
// Squares that differ by an ulp or two often have one root.
CONTRACT(a_scan_settles_a_tie_between_unequal_squares_by_id) {
    Random random(0);
    int ties = 0;
    for (int trial = 0; trial < 50 + trials(200); trial++) {
        const Numbers first = random.vector(2);
        const Scene scene = Scene::of("euclidean", {first, {first[0], std::nextafter(first[1], INF)}});
        const int64_t ids[] = {trial % 2, 1 - trial % 2};
        const auto ids_at = uint32_t(scene.geometry->block_size(2));
        Numbers data(ids_at + Block::id_words(2, 1));
        Block block{2, 0, data.data(), 0, ids_at, 1};
        block.write_ids(ids, 2);
        scene.geometry->fill(block, scene.sites());
        const Probe probe = scene.probe_at({0, 0});
        const Hit best =
            std::min(Hit{scene.reported(probe, 0), ids[0]}, Hit{scene.reported(probe, 1), ids[1]});
        expect_leading(scan(scene, block, probe, 1, INF, nullptr), {best}, 1);
        auto key = [&](int site) { return scene.geometry->key(probe.query(), scene.sites()[site]); };
        ties += key(0) != key(1) && scene.reported(probe, 0) == scene.reported(probe, 1);
    }
    insist(ties > 0, "some unequal squares had one root");
}

// Each site in turn lies exactly on the plain limit.
CONTRACT(a_plain_limit_keeps_every_site_within_it) {
    for_each_scene({40, {1, 2, 2, 3, 5}}, [](Scene& scene) {
        scene.add_sites(FANOUT);
        DistanceSettings settings = scene.reference->settings;
        settings.has_plain_limit = true;
        scene.geometry = make_geometry(settings);
        const Layout& layout = scene.layout();
        const ScannedBlock leaf(scene);
        Numbers columns(size_t(layout.summary_width()) * FANOUT);
        double weights[FANOUT];
        for (int j = 0; j < FANOUT; j++) {
            const Numbers summary = scene.summary_of(j, j + 1);
            for (size_t k = 0; k < summary.size(); k++) columns[k * FANOUT + j] = summary[k];
            weights[j] = layout.weight(scene.sites()[j]);
        }
        bool prunes = false;
        for (int site = 0; site < FANOUT; site += 3) {
            Probe probe = scene.random_probe();
            auto is_within = [&](double limit) {
                probe.prepared.back() = limit;
                return scene.reported(probe, site) < INF;
            };
            if (!is_within(LARGEST)) continue;
            is_within(is_within(0) ? 0 : edge_of(LARGEST, 0, is_within));
            double bounds[FANOUT];
            scene.geometry->bounds({columns.data(), weights}, probe.query(), bounds);
            const std::vector<Hit> ranking = leaf.ranking(scene, probe);
            for (const Hit& hit : ranking)
                expect(scene.reference->is_tabulated || bounds[FANOUT - 1 - hit.id] < INF,
                       "its node is kept");
            expect_leading(scan(scene, leaf.block, probe, 0, INF, nullptr), ranking, ranking.size());
            prunes |= std::count(bounds, bounds + FANOUT, INF) > 0;
        }
        return prunes;
    });
}

CONTRACT(a_scan_passes_every_site_that_could_win) {
    for_each_scene({80, {1, 2, 3, 4, 5, 5, 8, 33}}, [](Scene& scene) {
        const int count = scene.random.one_of({1, 2, 7, 20, 33, 33, 80});
        scene.add_sites(count);
        const ScannedBlock leaf(scene);
        const Block& block = leaf.block;

        for (int round = 0; round < 6; round++) {
            Probe probe = scene.random_probe();
            const std::vector<Hit> ranking = leaf.ranking(scene, probe);
            for (int k : {1, 5, 70})
                expect_leading(scan(scene, block, probe, k, INF, nullptr), ranking,
                               least<size_t>(k, ranking.size()));
            for (size_t within = 1; within <= ranking.size(); within += 1 + within / 4) {
                double radius = ranking[within - 1].distance;
                while (within < ranking.size() && ranking[within].distance == radius) within++;
                expect_leading(scan(scene, block, probe, 0, radius, nullptr), ranking, within);
            }
            if (ranking.size() < 2) continue;
            Filter without_winner;
            const IdSet winner(&ranking[0].id, 1);
            without_winner.excluded = &winner;
            expect_leading(scan(scene, block, probe, 1, INF, &without_winner), {ranking[1]}, 1);
        }
        return true;
    });
}

}  // namespace annstore::tests
