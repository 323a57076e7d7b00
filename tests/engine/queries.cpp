// Whole queries, through both trees, against a scan of every site.
#include <thread>

#include "records/audit.hpp"
#include "search/search.hpp"
#include "support/built_index.hpp"

namespace annstore::tests {
namespace {

constexpr size_t ROOMY = 64 << 20;

struct Answers {
    Numbers distances;
    std::vector<int64_t> ids;
    int64_t tree_searches;
};

struct Batch {
    std::vector<Probe> probes;
    Numbers inputs;

    Batch(Scene& scene, int count) {
        for (int i = 0; i < count; i++) {
            probes.push_back(scene.random_probe());
            inputs.insert(inputs.end(), probes.back().input.begin(), probes.back().input.end());
        }
    }

    Answers ask(const BuiltIndex& index, Cache& cache, const Request& request,
                const Filter& filter = {}) const {
        MemoryHost host = index.host;
        const std::vector<Segment> segments{index.segment};
        Search search(cache, segments, host);
        search.filter = filter;
        Answers answers{Numbers(probes.size() * request.k), std::vector<int64_t>(probes.size() * request.k),
                        0};
        search.nearest(inputs.data(), int64_t(probes.size()), request,
                       {answers.distances.data(), answers.ids.data()});
        answers.tree_searches = search.effort().tree_searches;
        return answers;
    }
};

// One query's distances to all the sites. A table's keys only bound the true distances, and the engine
// promises only that its j-th key is within 1 + eps of the j-th of those.
class Scan {
public:
    Scan(const Scene& scene, const BuiltIndex& index, const Probe& probe)
        : is_tabulated(scene.reference->is_tabulated) {
        for (int site = 0; site < scene.count(); site++) {
            double reported = scene.reported(probe, site);
            own[index.ids[site]] = reported;
            ranking.push_back({is_tabulated ? double(scene.exact(probe, site)) : reported, index.ids[site]});
            noise = greatest(noise, double(scene.allowance(probe, site)));
        }
        std::sort(ranking.begin(), ranking.end());
    }

    void check(const Request& request, const Filter& filter, const double* distances,
               const int64_t* ids) const {
        int j = 0;
        for (const Hit& best : ranking) {
            if (j == request.k || best.distance > request.max_distance || best.distance == INF) break;
            if (!filter.passes(best.id)) continue;
            expect(ids[j] != MISSING && filter.passes(ids[j]), "a qualifying site is found");
            expect(distances[j] == own.at(ids[j]) && distances[j] <= request.max_distance,
                   "its distance is its own");
            expect(j == 0 || Hit{distances[j - 1], ids[j - 1]} < Hit{distances[j], ids[j]}, "they ascend");
            double limit = (1 + request.eps) * (best.distance * (1 + PROMISED_ROUNDING) + 2 * noise);
            expect(distances[j] <= limit, "the bound holds (found, nearest, eps):", distances[j],
                   best.distance, request.eps);
            if (request.eps == 0 && !is_tabulated)
                expect(ids[j] == best.id, "an exact answer is the first by id:", distances[j], best.distance);
            j++;
        }
        if (!is_tabulated && j < request.k) expect(ids[j] == MISSING, "nothing else is found");
    }

private:
    bool is_tabulated;
    std::map<int64_t, double> own;
    std::vector<Hit> ranking;
    double noise = 0;
};

void check_requests(Scene& scene, const BuiltIndex& index, const Batch& batch,
                    const std::vector<Request>& requests) {
    std::vector<int64_t> excluded;
    for (int64_t id : index.ids)
        if (scene.random.chance(0.4)) excluded.push_back(id);
    std::sort(excluded.begin(), excluded.end());
    Filter some;
    some.excluded = {excluded.data(), excluded.size()};
    std::vector<Scan> scans;
    for (const Probe& probe : batch.probes) scans.emplace_back(scene, index, probe);

    Cache cache(scene.geometry, scene.random.chance(0.1) ? 20000 : ROOMY, false);
    for (const Request& request : requests) {
        for (const Filter& filter : {Filter{}, some}) {
            Answers answers = batch.ask(index, cache, request, filter);
            for (size_t i = 0; i < scans.size(); i++)
                scans[i].check(request, filter, &answers.distances[i * request.k],
                               &answers.ids[i * request.k]);
        }
    }
}

int sites_for(const Scene& scene, int usual) { return scene.reference->is_tabulated ? usual / 4 : usual; }

// Changes the first floor that the root claims for its first child.
void move_a_floor(const Scene& scene, BuiltIndex& index, double share) {
    AnyRecord root;
    RecordReader(*scene.geometry, index.host).read(1, index.segment.tree_root, root);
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
        index.add_diagram(settings);
        Batch batch(scene, 100);
        const double radius = scene.reported(batch.probes[0], 0);
        check_requests(
            scene, index, batch,
            {{1, settings.eps}, {1, settings.eps / 4}, {2, settings.eps}, {1, settings.eps, radius}});
        audit_diagram(*scene.geometry, index.host, index.segment);
        Cache cache(scene.geometry, ROOMY, false);
        return batch.ask(index, cache, {1, 1}).tree_searches < 50;
    });
}

// Sites are many and eps is large, so the worst answers come near the bound.
CONTRACT(a_large_diagram_spends_eps_once) {
    for (int seed = 0; seed < trials(30); seed++) {
        Scene scene(seed % 2 ? "euclidean" : "minkowski", 2, seed);
        scene.add_scattered_sites(1500);
        BuiltIndex index(scene);
        DiagramSettings settings = BuiltIndex::quick_settings(scene.random.one_of({0.3, 1.0, 3.0}));
        settings.base_budget.work *= 30;
        index.add_diagram(settings);
        Batch batch(scene, 1500);
        Cache cache(scene.geometry, ROOMY, false);
        const Numbers found = batch.ask(index, cache, {1, settings.eps}).distances;
        const Numbers exact = batch.ask(index, cache, {1, 0}).distances;
        for (size_t i = 0; i < found.size(); i++)
            expect(found[i] <= (1 + settings.eps) * (1 + PROMISED_ROUNDING) * exact[i],
                   "the bound holds:", found[i], exact[i], seed);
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
