// Whole queries, through both trees, against a scan of every site.
#include <thread>

#include "records/audit.hpp"
#include "search/cells.hpp"
#include "support/answers.hpp"

namespace annstore::tests {
namespace {

int sites_for(const Scene& scene, int usual) { return scene.reference->is_tabulated ? usual / 4 : usual; }

// Changes the first floor that the root claims for its first child.
void move_a_floor(const Scene& scene, BuiltIndex& index, double share) {
    AnyRecord root;
    RecordReader(*scene.geometry, index.host).read(1, index.segment.tree_root, View::SITE_TREE, root);
    expect(root.kind == NodeKind::TREE_BRANCH, "the tree has a branch");
    root.tree.summaries[0] += share * std::abs(root.tree.summaries[0]);
    RecordWriter out(shape_of(scene.layout()), index.segment.tree_root);
    out.add(root.tree);
    index.host.save(out, index.segment.tree_root);
}

}  // namespace

CONTRACT(the_site_tree_keeps_the_promise) {
    for_each_scene({7, {1, 2, 2, 3, 12, 2, 3}}, [](Scene& scene) {
        scene.add_sites(sites_for(scene, scene.dim > 4 ? 1200 : 300));
        BuiltIndex index(scene);
        index.segment.leaves_before_eps = scene.random.one_of({0, 0, 2});
        Batch batch(scene, 24);
        const double radius = scene.reported(batch.probes[0], 0);
        check_requests(scene, index, batch,
                       {{1, 0}, {3, 0}, {70, 0}, {1, 0.3}, {70, 0.3}, {70, 3}, {3, 1, radius}});
        expect(audit_tree(*scene.geometry, index.host, index.segment).sites == scene.count(),
               "the tree holds every site");
        return true;
    });
}

CONTRACT(the_diagram_keeps_the_promise) {
    for_each_scene({12, {1, 2, 2, 2}}, [](Scene& scene) {
        scene.add_sites(sites_for(scene, 200));
        BuiltIndex index(scene);
        DiagramSettings settings = BuiltIndex::quick_settings(scene.random.one_of({0.0, 0.0, 0.1, 1.0}));
        settings.takes_all = scene.layout().input_width != scene.dim || scene.random.chance(0.3);
        settings.convexify = scene.random.one_of({Convexify::NEVER, Convexify::NEVER, Convexify::ALWAYS});
        if (!settings.takes_all && scene.random.chance(0.3)) settings.max_candidates = scene.count() / 2;
        settings.prefers_exact = scene.random.chance(0.6);
        index.add_diagram(settings);
        Batch batch(scene, 100);
        const double radius = scene.reported(batch.probes[0], 0);
        check_requests(
            scene, index, batch,
            {{1, settings.eps}, {1, settings.eps / 4}, {1, 0}, {2, settings.eps}, {1, settings.eps, radius}});
        audit_diagram(*scene.geometry, index.host, index.segment);
        Cache cache(scene.geometry, ROOMY, false);
        return batch.ask(index, cache, {1, 1}).tree_searches < 80;
    });
}

// The radii are distances of sites, or a step less, so that the rounding of a root decides.
CONTRACT(a_count_and_a_skipped_id_agree_with_a_scan) {
    auto is_exact = [](const Scene& scene) { return !scene.reference->is_tabulated; };
    for_each_scene({6, {1, 2, 3, 2, 7, 2}, is_exact}, [](Scene& scene) {
        scene.add_sites(sites_for(scene, scene.random.one_of({7, 150, 301})));
        BuiltIndex index(scene);
        const Batch batch(scene, 40);
        const size_t count = batch.probes.size();
        std::vector<std::vector<Hit>> rankings(count);
        Numbers radii;
        std::vector<int64_t> skipped;
        for (size_t i = 0; i < count; i++) {
            for (int site = 0; site < scene.count(); site++)
                rankings[i].push_back({scene.reported(batch.probes[i], site), index.ids[site]});
            std::sort(rankings[i].begin(), rankings[i].end());
            const double distance = rankings[i][i * 7 % scene.count()].distance;
            radii.push_back(i % 2 ? distance : std::nextafter(distance, 0));
            skipped.push_back(i % 3 ? rankings[i][(i % 3 - 1) % scene.count()].id : MISSING);
        }
        Cache cache(scene.geometry, ROOMY, false);
        const std::vector<Segment> segments{index.segment};
        Queries queries{batch.inputs.data(), int64_t(count)};
        queries.skipped = skipped.data();
        std::vector<int64_t> counts(count);
        std::vector<int64_t> ids(count);
        Numbers distances(count);
        Search search(cache, segments, index.host);
        search.count(queries, radii.data(), counts.data());
        search.nearest(queries, {1, 0}, {distances.data(), ids.data()});
        for (size_t i = 0; i < count; i++) {
            std::vector<Hit> others;
            for (Hit hit : rankings[i])
                if (hit.id != skipped[i] && hit.distance < INF) others.push_back(hit);
            auto is_within = [&](Hit hit) { return hit.distance <= radii[i]; };
            expect(counts[i] == std::count_if(others.begin(), others.end(), is_within),
                   "the count is a scan's:", counts[i], radii[i]);
            expect(ids[i] == (others.empty() ? MISSING : others[0].id), "the next site is found");
        }
        return true;
    });
}

// The leaf's winner may be past a radius that the nearest site is within.
CONTRACT(a_radius_finds_a_site_that_the_diagram_dropped) {
    int tested = 0;
    for (int seed = 0; seed < 10 + trials(10); seed++) {
        Scene scene(seed % 2 ? "euclidean" : "minkowski", 2, seed);
        scene.add_scattered_sites(600);
        BuiltIndex index(scene);
        index.add_diagram(BuiltIndex::quick_settings(1));
        const Batch batch(scene, 300);
        Cache cache(scene.geometry, ROOMY, false);
        const Numbers found = batch.ask(index, cache, {1, 1}).distances;
        const Numbers exact = batch.ask(index, cache, {1, 0}).distances;
        for (size_t i = 0; i < found.size(); i++) {
            if (found[i] == exact[i]) continue;
            const Batch one(scene, {batch.probes[i].input});
            expect(one.ask(index, cache, {1, 1, exact[i]}).distances[0] == exact[i],
                   "it is found:", exact[i]);
            tested++;
        }
    }
    expect(tested > 20, "some winners were not the nearest:", tested);
}

// On a cell's edge, shortcuts and runs must lead where the steps do. A small cache has no room for them.
CONTRACT(a_batch_reaches_the_leaves_that_its_queries_reach_alone) {
    Random random(0);
    std::vector<Numbers> places(3000);
    for (Numbers& place : places) place = random.vector(2);
    for (size_t i = 0; i < places.size(); i += 2)  // so that some cuts lie within the table's squares
        places[i] = {0.3 + places[i][0] / 100, 0.3 + places[i][1] / 100};
    Scene scene = Scene::of("euclidean", places);
    BuiltIndex index(scene);
    DiagramSettings settings = BuiltIndex::quick_settings(30);
    settings.base_budget.work *= 30;
    index.add_diagram(settings);
    Cache cache(scene.geometry, ROOMY, false);
    Numbers corners;
    list_cells(cache, index.host, index.segment, index.segment.diagram.box.low,
               index.segment.diagram.box.high, corners);
    places.clear();
    for (size_t at = 0; at < corners.size(); at += 2)
        for (double towards : {-INF, INF})
            places.push_back(
                {std::nextafter(corners[at], towards), std::nextafter(corners[at + 1], towards)});
    for (size_t at = 0; at < corners.size(); at += 4)
        places.insert(places.end(), 8, {corners[at], corners[at + 1]});
    const Answers together = Batch(scene, places).ask(index, cache, {1, 30});
    expect(places.size() > 1000 && together.tree_searches < 300, "the diagram is large, and answers");
    Cache small(scene.geometry, 500 << 10, false);
    for (size_t i = 0; i < places.size(); i++)
        expect(Batch(scene, {places[i]}).ask(index, small, {1, 30}).ids[0] == together.ids[i],
               "the answers are the same");
}

CONTRACT(a_search_is_exact_until_it_has_scanned_its_leaves) {
    Random random(0);
    std::vector<Numbers> places(1000);
    for (Numbers& place : places) place = random.vector(2);
    Scene scene = Scene::of("euclidean", places);
    BuiltIndex index(scene);
    const Batch batch(scene, 200);
    Cache cache(scene.geometry, ROOMY, false);
    for (int k : {3, MAX_FLAT_WANTED + 1}) {
        const std::vector<int64_t> exact = batch.ask(index, cache, {k, 0}).ids;
        index.segment.leaves_before_eps = 0;
        expect(batch.ask(index, cache, {k, 1}).ids != exact, "eps changes some answers");
        index.segment.leaves_before_eps = 32;
        expect(batch.ask(index, cache, {k, 1}).ids == exact, "not while it is held back");
    }
}

CONTRACT(ties_go_to_the_smallest_id) {
    // The squares differ by an ulp, and their roots are equal.
    for (int copies : {1, 1500}) {
        for (int seed = 0; seed < 4; seed++) {
            std::vector<Numbers> places(copies, {0.3, 0.4, 0.7});
            places.insert(places.end(), copies, {0.7, 0.4, 0.3});
            Scene scene = Scene::of("euclidean", places);
            scene.random = Random(seed);
            BuiltIndex index(scene);
            DiagramSettings settings = BuiltIndex::quick_settings(0);
            settings.takes_all = seed % 2;
            index.add_diagram(settings);
            const Batch batch(scene, {{0, 0, 0}, places.front(), places.back()});
            check_requests(scene, index, batch, {{1, 0}, {2, 0}, {2, 0, scene.reported(batch.probes[0], 0)}});
        }
    }
}

// In many dimensions a query that opens many leaves finishes in a sweep. On a line the bounds are tight.
CONTRACT(a_sweep_skips_only_what_a_search_would) {
    std::vector<Numbers> places(6000, Numbers(8));
    for (size_t i = 0; i < places.size(); i++) places[i][0] = double(i);
    Scene scene = Scene::of("euclidean", places);
    BuiltIndex index(scene);
    // Most leaves keep a site or two, and some none.
    std::vector<int64_t> deleted;
    for (size_t i = 0; i < places.size(); i++)
        if (i % 70 || i / 300 % 4 == 0) deleted.push_back(index.ids[i]);
    std::sort(deleted.begin(), deleted.end());
    index.segment.deletions =
        std::make_shared<Deletions>(deleted.data(), deleted.size(), index.segment.tree_records);
    const Filter alive{nullptr, nullptr, &index.segment.deletions->ids};
    const Batch batch(scene, 20);
    const Request request{50, 0};
    Cache cache(scene.geometry, ROOMY, false);
    for (const Probe& probe : batch.probes) {
        const Answers answers = Batch(scene, {probe.input}).ask(index, cache, request);
        Scan(scene, index, probe).check(request, alive, answers.distances.data(), answers.ids.data());
    }
}

// Each of two groups has a tree. In the plane there is a diagram too, and in many dimensions a sweep.
CONTRACT(a_query_sees_only_the_sites_beneath_its_root) {
    for (int dim : {2, 24}) {
        Random random(0);
        std::vector<Numbers> places(8000);
        for (Numbers& place : places) place = random.vector(dim);
        Scene scene = Scene::of("euclidean", places);
        BuiltIndex index(scene);
        DiagramSettings settings = BuiltIndex::quick_settings(0);
        settings.budget_per_candidate = {10000, 100};
        if (dim == 2) index.add_diagram(settings);
        const int half = scene.count() / 2;
        const uint64_t trees[] = {index.add_tree(0, half), index.add_tree(half, half)};
        places.resize(200);
        for (Numbers& place : places) place = random.vector(dim);
        const Batch batch(scene, places);
        std::vector<uint64_t> roots;
        for (size_t i = 0; i < places.size(); i++) roots.push_back(trees[i % 2]);
        Queries queries{batch.inputs.data(), int64_t(places.size())};
        queries.roots = roots.data();
        Cache cache(scene.geometry, ROOMY, false);
        if (dim == 2)
            expect(batch.ask(index, cache, {1, 0}).tree_searches < 100, "without roots the diagram answers");
        const std::vector<Segment> segments{index.segment};
        Answers found{Numbers(places.size()), std::vector<int64_t>(places.size())};
        Search(cache, segments, index.host)
            .nearest(queries, {1, 0}, {found.distances.data(), found.ids.data()});
        for (size_t i = 0; i < places.size(); i++) {
            double nearest = INF;
            for (int j = 0; j < half; j++)
                nearest = least(nearest, scene.reported(batch.probes[i], int(i % 2) * half + j));
            expect(found.distances[i] == nearest, "it is the nearest of its group:", found.distances[i],
                   nearest);
        }
    }
}

CONTRACT(an_audit_allows_drift_and_finds_damage) {
    Scene scene("itakura-saito", 2, 0);
    scene.region = {{1, 1}, 1};
    scene.add_scattered_sites(1000);
    for (double share : {steps(8), 1e-9}) {
        BuiltIndex index(scene);
        move_a_floor(scene, index, share);
        bool is_refused = false;
        try {
            audit_tree(*scene.geometry, index.host, index.segment);
        } catch (const Corrupt&) {
            is_refused = true;
        }
        expect(is_refused == (share == 1e-9), "a floor is refused only if it is far off:", share);
    }
}

CONTRACT(threads_share_a_distance_and_a_cache) {
    for (const char* family : {"euclidean", "ellipsoid", "kl"}) {
        Scene scene(family, 2, 0);
        scene.region = {{1, 1}, 1};
        scene.add_scattered_sites(2000);
        const Batch batch(scene, 100 + trials(2000));
        std::vector<BuiltIndex> copies;
        for (int i = 0; i < 3; i++) {
            scene.random = Random(0);
            copies.emplace_back(scene);
        }
        DiagramSettings settings = BuiltIndex::quick_settings(0.1);
        settings.base_budget.work *= 10;
        auto on_each = [&](auto work) {
            std::vector<std::thread> threads;
            for (size_t i = 0; i < copies.size(); i++) threads.emplace_back(work, i);
            for (std::thread& thread : threads) thread.join();
        };
        on_each([&](size_t i) { copies[i].add_diagram(settings); });

        for (size_t budget : {size_t(200) << 10, ROOMY}) {
            for (int k : {1, 3}) {
                Cache shared(scene.geometry, budget, false);
                std::vector<Answers> answers(copies.size());
                on_each([&](size_t i) { answers[i] = batch.ask(copies[i], shared, {k, 0.1}); });
                Cache own(scene.geometry, ROOMY, false);
                const Answers alone = batch.ask(copies[0], own, {k, 0.1});
                for (const Answers& found : answers)
                    expect(found.ids == alone.ids && found.distances == alone.distances,
                           "threads change no answer");
            }
        }
    }
}

}  // namespace annstore::tests
