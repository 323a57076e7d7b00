// What a search reads and keeps: leaves, the cache, the order of a batch, and ground that a filter leaves
// dead.
#include <numeric>
#include <set>

#include "support/answers.hpp"

namespace annstore::tests {
namespace {

std::vector<Numbers> scatter(Random& random, int count, int dim, double spread = 1, double centre = 0) {
    std::vector<Numbers> places(count);
    for (Numbers& place : places) {
        place = random.vector(dim);
        for (double& x : place) x = centre + spread * x;
    }
    return places;
}

bool are_same(const Answers& a, const Answers& b) { return a.ids == b.ids && a.distances == b.distances; }

// The ids of the sites whose first coordinate passes, sorted.
std::vector<int64_t> ids_where(const Scene& scene, const BuiltIndex& index,
                               const std::function<bool(double)>& passes) {
    std::vector<int64_t> ids;
    for (int site = 0; site < scene.count(); site++)
        if (passes(scene.place_of(site)[0])) ids.push_back(index.ids[site]);
    std::sort(ids.begin(), ids.end());
    return ids;
}

}  // namespace

CONTRACT(a_leaf_comes_back_bit_for_bit) {
    Random random(0);
    const RecordShape shape{5, 5, 5, 0, FANOUT};
    for (int trial = 0; trial < trials(3000); trial++) {
        LeafRecord leaf;
        leaf.resize(random.one_of({1, 2, 7, 64, 129}), shape.site_width);
        auto any_word = [&] {
            return uint64_t(random.below(INT32_MAX)) * 0x100000001b3 * 0x9e3779b97f4a7c15;
        };
        // Ids of every width and shift, which may wrap around; then numbers near, far, coarse and equal.
        const uint64_t base = any_word();
        const int dropped = random.below(64);
        const int shift = random.below(dropped + 1);
        for (int64_t& id : leaf.ids) id = int64_t(base + (any_word() >> dropped << shift));
        const double spread = random.decades(-15, 3);
        for (size_t at = 0; at < leaf.sites.size(); at += shape.site_width) {
            const Numbers row{-50 + spread * random.between(0, 1),
                              random.between(-1, 1) * random.decades(-300, 300), float(random.between(-1, 1)),
                              random.one_of({0.0, -0.0}), 7};
            std::copy(row.begin(), row.end(), &leaf.sites[at]);
        }
        RecordWriter writer(shape, 1);
        leaf.own = leaf.count();
        writer.add(leaf);
        std::vector<uint64_t> scratch;
        AnyRecord read;
        decode(writer.payload(0), 1, View::SITE_TREE, shape, scratch, read);
        expect(read.leaf.ids == leaf.ids, "the ids are the same");
        expect(!std::memcmp(read.leaf.sites.data(), leaf.sites.data(), sizeof(double) * leaf.sites.size()),
               "the numbers are the same");

        Numbers memory(Block::id_words(leaf.count(), read.leaf.id_bytes));
        const Block block{0, 0, memory.data(), read.leaf.id_base, 0, uint32_t(read.leaf.id_bytes)};
        block.write_ids(leaf.ids.data(), leaf.count());
        for (int slot = 0; slot < leaf.count(); slot++)
            expect(block.id(slot) == leaf.ids[slot], "a block has them");
    }
}

CONTRACT(an_id_set_has_its_ids_and_no_others) {
    Random random(0);
    for (int trial = 0; trial < trials(400); trial++) {
        const auto first = random.one_of<uint64_t>({0, uint64_t(-500), uint64_t(INT64_MAX) - 500});
        const auto step = random.one_of<uint64_t>({1, 3, 64, 1000, uint64_t(1) << 53});
        auto any_id = [&] { return int64_t(first + step * random.below(1000) + random.below(2)); };
        std::set<int64_t> ids;
        for (int count = random.one_of({0, 1, 2, 30, 600}); count; count--) ids.insert(any_id());
        const std::vector<int64_t> sorted(ids.begin(), ids.end());
        const IdSet set(sorted.data(), sorted.size());
        std::vector<int64_t> asked{INT64_MIN, INT64_MAX, 0};
        for (int i = 0; i < 300; i++) asked.push_back(any_id());
        for (uint64_t id : sorted) asked.insert(asked.end(), {int64_t(id - 1), int64_t(id), int64_t(id + 1)});
        CompressedIdSet in_runs;
        for (size_t done = 0; done < sorted.size();) {
            const size_t count = least(size_t(random.one_of({0, 1, 5, 200})), sorted.size() - done);
            in_runs.append(sorted.data() + done, count);
            done += count;
        }
        const IdSet none(nullptr, 0);
        const Filter where{nullptr, nullptr, &none, &in_runs};
        expect(in_runs.size() == ids.size(), "a compressed set counts its ids");
        for (int64_t id : asked) {
            expect(set.has(id) == (ids.count(id) > 0), "it agrees with a std::set:", id);
            expect(where.passes(id) == set.has(id), "so does a filter by a compressed set:", id);
        }
    }
}

CONTRACT(dead_ground_remembers_nothing_that_it_was_not_told) {
    Random random(0);
    DeadGround ground(400, 10000);
    std::map<uint64_t, uint32_t> told;
    for (int i = 0; i < 600; i++) {
        uint64_t branch = 1 + random.below(1000);
        int child = random.below(FANOUT);
        ground.add(branch, child);
        told[branch] |= 1U << child;
    }
    int remembered = 0;
    for (uint64_t branch = 1; branch <= 1000; branch++) {
        uint32_t dead = ground.dead_children(branch);
        expect(dead == 0 || dead == told[branch], "a branch has its own dead children:", branch);
        remembered += dead != 0;
    }
    expect(remembered > 100, "it remembers what it has room for:", remembered);
}

// One call's restriction must not outlast it, though deletions do. Eight dimensions take the sweep.
CONTRACT(a_branch_is_dead_only_once_every_child_is) {
    constexpr int CHILDREN = 5;
    std::vector<Segment> segments(1);
    segments[0].tree_records = 100;
    const int64_t allowed = 0;
    for (int last = 0; last < CHILDREN; last++) {
        Restriction restriction(IdSet(&allowed, 1), std::nullopt, segments);
        Qualifier qualifier(segments, 0, &restriction);
        for (int turn = 1; turn <= CHILDREN; turn++) {
            const int child = (last + turn) % CHILDREN;
            expect(qualifier.note_dead(7, CHILDREN, child, Qualifier::Cause::RESTRICTED) == (child == last),
                   "it dies with its last child:", last, child);
        }
    }
}

CONTRACT(dead_ground_changes_no_answer) {
    for (int dim : {2, 8}) {
        Random random(dim);
        std::vector<Numbers> places = scatter(random, 30000, dim);
        // Stripes, each a few leaves wide, are in turn deleted, closed and free.
        const double length = dim == 2 ? 50 : 12;
        const double stripe = dim == 2 ? 1.7 : 3;
        for (Numbers& place : places) place[0] *= length;
        Scene scene = Scene::of("euclidean", places);
        BuiltIndex index(scene);
        auto in_stripes = [&](std::set<int> numbers) {
            return ids_where(scene, index,
                             [&](double x) { return numbers.count(int((x + length) / stripe) % 7); });
        };
        const std::vector<int64_t> deleted = in_stripes({0, 2, 4});
        auto forget = [&] {
            index.segment.deletions =
                std::make_shared<Deletions>(deleted.data(), deleted.size(), index.segment.tree_records);
        };
        const IdSet gone(deleted.data(), deleted.size());
        const Chosen closed(in_stripes({1, 3, 5}), false);
        const Chosen far(ids_where(scene, index, [&](double x) { return x > 0.9 * length; }), true);
        std::vector<Numbers> points = scatter(random, 30, dim);
        for (Numbers& point : points) point[0] *= length;
        const Batch batch(scene, points);
        std::vector<Scan> scans;
        for (const Probe& probe : batch.probes) scans.emplace_back(scene, index, probe);
        Cache cache(scene.geometry, ROOMY, false);
        for (const Request& request : {Request{1, 0}, Request{40, 0}, Request{3, 0.5}}) {
            forget();
            std::vector<Answers> in_turn;
            const std::vector<Filter> filters{closed.filter, far.filter, {}};
            for (const Filter& filter : filters) in_turn.push_back(batch.ask(index, cache, request, filter));
            for (size_t n = 0; n < filters.size(); n++) {
                Filter whole = filters[n];
                whole.deleted = &gone;
                for (size_t i = 0; i < points.size(); i++) {
                    const int64_t* ids = &in_turn[n].ids[i * request.k];
                    scans[i].check(request, whole, &in_turn[n].distances[i * request.k], ids);
                    forget();
                    const Answers alone = Batch(scene, {points[i]}).ask(index, cache, request, filters[n]);
                    expect(std::equal(alone.ids.begin(), alone.ids.end(), ids), "it is the same unaided");
                }
            }
        }
    }
}

CONTRACT(deleted_ground_is_read_once) {
    Random random(0);
    Scene scene = Scene::of("euclidean", scatter(random, 30000, 2));
    BuiltIndex index(scene);
    const std::vector<int64_t> deleted = ids_where(scene, index, [](double x) { return std::abs(x) < 0.5; });
    index.segment.deletions =
        std::make_shared<Deletions>(deleted.data(), deleted.size(), index.segment.tree_records);
    const Batch one(scene, std::vector<Numbers>{{0, 0}});
    Cache first(scene.geometry, ROOMY, false);
    Cache second(scene.geometry, ROOMY, false);
    const Answers learning = one.ask(index, first, {1, 0});
    const Answers knowing = one.ask(index, second, {1, 0});
    expect(are_same(learning, knowing), "the answer is the same");
    expect(3 * knowing.reads < learning.reads, "far less is read:", knowing.reads, learning.reads);
}

CONTRACT(no_leaf_is_opened_whose_sites_are_all_infinitely_far) {
    for (const std::string family : {"kl", "reverse-kl"}) {
        Random random(0);
        std::vector<Numbers> places = scatter(random, 3000, 3, 0.4, 0.5);
        for (size_t i = 0; family == "kl" && i < places.size(); i++) places[i][1] = 0;
        Scene scene = Scene::of(family, places);
        BuiltIndex index(scene);
        Cache cache(scene.geometry, ROOMY, false);
        const Numbers point{0.5, family == "kl" ? 0.5 : 0, 0.5};
        const Answers answers = Batch(scene, {point}).ask(index, cache, {1, 0});
        expect(answers.ids[0] == MISSING && answers.reads == 1, "only the root is read:", answers.reads);
    }
}

CONTRACT(a_batch_reads_each_record_about_once_through_any_cache) {
    Random random(0);
    Scene scene = Scene::of("euclidean", scatter(random, 60000, 2));
    BuiltIndex index(scene);
    const Batch batch(scene, scatter(random, 20000, 2));
    for (const Request& request : {Request{1, 0}, Request{10, 0.1}}) {
        Cache roomy(scene.geometry, ROOMY, false);
        const Answers expected = batch.ask(index, roomy, request);
        expect(expected.reads <= index.segment.tree_records, "none is read twice");
        for (size_t budget : {20 << 10, 400 << 10}) {
            Cache cache(scene.geometry, budget, false);
            const Answers answers = batch.ask(index, cache, request);
            expect(are_same(answers, expected), "the cache changes no answer");
            if (budget < 100 << 10) continue;  // too small even for the branches
            expect(answers.reads < 3 * expected.reads / 2, "few are read again:", answers.reads);
            expect(cache.arena()->bytes() <= budget, "it keeps to its budget:", cache.arena()->bytes());
        }
    }
}

CONTRACT(the_leaves_of_small_calls_outlast_other_traffic) {
    constexpr size_t BUDGET = 600 << 10;
    Random random(0);
    Scene scene = Scene::of("euclidean", scatter(random, 100000, 2));
    BuiltIndex index(scene);
    Cache cache(scene.geometry, BUDGET, false);
    const Batch favourites(scene, scatter(random, 40, 2, 0.05));
    const Request request{1, 0};
    expect(favourites.ask(index, cache, request).reads > 0, "at first they are read");
    const Batch large(scene, scatter(random, 20000, 2));
    for (int round = 0; round < 3; round++) large.ask(index, cache, request);
    expect(favourites.ask(index, cache, request).reads == 0, "large batches leave them");

    int64_t others = 0;
    int64_t again = 0;
    for (int round = 0; round < 300; round++) {
        others += Batch(scene, scatter(random, 40, 2)).ask(index, cache, request).reads;
        again += favourites.ask(index, cache, request).reads;
        expect(cache.arena()->bytes() <= BUDGET, "it keeps to its budget:", cache.arena()->bytes());
    }
    expect(others > 3 * index.segment.tree_records, "other leaves come and go:", others);
    expect(again == 0, "those in use stay:", again);

    const Batch newcomers(scene, scatter(random, 40, 2, 0.05, 0.5));
    for (int round = 0; round < 400; round++) newcomers.ask(index, cache, request);
    expect(newcomers.ask(index, cache, request).reads <= 1, "a full cache takes in new favourites");
}

CONTRACT(an_order_has_each_query_once_and_near_ones_together) {
    Random random(0);
    for (int dim : {1, 2, 3, 4}) {
        for (int count : {1, 50, 30000}) {
            std::vector<Numbers> points = scatter(random, count, dim);
            points[0] = Numbers(dim, random.one_of({0.0, 1e30}));  // an outlier must not blur the rest
            for (int i = 1; i < count / 10; i++) points[i] = points[count / 10];
            Scene scene = Scene::of("euclidean", {points[0]});
            MemoryHost host;
            const Numbers inputs = Batch(scene, points).inputs;
            std::vector<uint32_t> order = locality_order(scene.layout(), host, inputs.data(), count);
            int jumps = 0;
            for (int i = 1; i < count; i++)
                jumps += std::abs(points[order[i]][0] - points[order[i - 1]][0]) > 0.6;
            expect(count < 1000 || jumps < count / 20, "few steps are long (dim, jumps):", dim, jumps);
            std::vector<uint32_t> all(count);
            std::iota(all.begin(), all.end(), 0);
            std::sort(order.begin(), order.end());
            expect(order == all, "it is a permutation");

            for (int slices : {2, 7}) {
                order.clear();
                for (int slice = 0; slice < slices; slice++) {
                    auto rows = locality_order(scene.layout(), host, inputs.data(), count, {slice, slices});
                    expect(count < 1000 || int(rows.size()) < count / slices + count / 5, "slices are even");
                    order.insert(order.end(), rows.begin(), rows.end());
                }
                std::sort(order.begin(), order.end());
                expect(order == all, "each query is in one slice");
            }
        }
    }
}

}  // namespace annstore::tests
