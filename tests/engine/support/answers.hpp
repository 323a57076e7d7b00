// Asks an index a batch of queries, and judges the answers by a scan of every site.
#pragma once
#include "search/locality.hpp"
#include "search/search.hpp"
#include "support/built_index.hpp"

namespace annstore::tests {

constexpr size_t ROOMY = 64 << 20;

struct Answers {
    Numbers distances;
    std::vector<int64_t> ids;
    int64_t tree_searches = 0;
    int64_t leaves = 0;  // that were scanned
    int64_t reads = 0;
};

// Sorted ids, and a filter that allows or excludes them.
class Chosen {
public:
    Filter filter;

    Chosen(std::vector<int64_t> unsorted, bool are_allowed) : ids(std::move(unsorted)) {
        std::sort(ids.begin(), ids.end());
        set.emplace(ids.data(), ids.size());
        (are_allowed ? filter.allowed : filter.excluded) = &*set;
    }
    Chosen(const Chosen&) = delete;

private:
    std::vector<int64_t> ids;
    std::optional<IdSet> set;
};

struct Batch {
    std::vector<Probe> probes;
    Numbers inputs;

    Batch(Scene& scene, int count) {
        for (int i = 0; i < count; i++) add(scene.random_probe());
    }
    Batch(const Scene& scene, const std::vector<Numbers>& places) {
        for (const Numbers& place : places) add(scene.probe_at(place));
    }

    void add(const Probe& probe) {
        probes.push_back(probe);
        inputs.insert(inputs.end(), probe.input.begin(), probe.input.end());
    }

    Answers ask(const BuiltIndex& index, Cache& cache, const Request& request,
                const Filter& filter = {}) const {
        MemoryHost host = index.host;
        const std::vector<Segment> segments{index.segment};
        Search search(cache, segments, host);
        auto copy = [](const IdSet* set) { return set ? std::optional(*set) : std::nullopt; };
        Restriction restriction(copy(filter.allowed), copy(filter.excluded), segments);
        if (!filter.passes_all()) search.restriction = &restriction;
        const auto count = int64_t(probes.size());
        const std::vector<uint32_t> order =
            locality_order(cache.geometry->layout(), host, inputs.data(), uint32_t(count));
        Answers answers{Numbers(probes.size() * request.k), std::vector<int64_t>(probes.size() * request.k)};
        search.nearest({inputs.data(), count, order.data()}, request,
                       {answers.distances.data(), answers.ids.data()});
        answers.tree_searches = search.effort().tree_searches;
        answers.leaves = search.effort().leaves;
        answers.reads = host.reads;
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

inline void check_requests(Scene& scene, const BuiltIndex& index, const Batch& batch,
                           const std::vector<Request>& requests) {
    std::vector<int64_t> excluded;
    for (int64_t id : index.ids)
        if (scene.random.chance(0.4)) excluded.push_back(id);
    const Chosen some(excluded, false);
    std::vector<Scan> scans;
    for (const Probe& probe : batch.probes) scans.emplace_back(scene, index, probe);

    Cache cache(scene.geometry, scene.random.chance(0.1) ? 20000 : ROOMY, false);
    for (const Request& request : requests) {
        for (const Filter& filter : {Filter{}, some.filter}) {
            Answers answers = batch.ask(index, cache, request, filter);
            for (size_t i = 0; i < scans.size(); i++)
                scans[i].check(request, filter, &answers.distances[i * request.k],
                               &answers.ids[i * request.k]);
        }
    }
}

}  // namespace annstore::tests
