// The quick ways through the site tree: the flat walk, whole counts, tiles, and matches within a radius.
#include <numeric>

#include "records/audit.hpp"
#include "records/dense_ids.hpp"
#include "records/id_table.hpp"
#include "search/tree_sites.hpp"
#include "support/answers.hpp"

namespace annstore::tests {
namespace {

bool is_flat(const Scene& scene) { return scene.geometry->flat_form().has_value(); }

std::vector<Hit> ranking_of(const Scene& scene, const BuiltIndex& index, const Probe& probe) {
    std::vector<Hit> ranking;
    for (int site = 0; site < scene.count(); site++)
        ranking.push_back({scene.reported(probe, site), index.ids[site]});
    std::sort(ranking.begin(), ranking.end());
    return ranking;
}

// Gives the segment an id lookup of one block.
void add_id_lookup(const Scene& scene, BuiltIndex& index) {
    std::map<int64_t, int64_t> leaf_of;
    AnyRecord record;
    for (int64_t node = 1; node <= index.segment.tree_records; node++) {
        RecordReader(*scene.geometry, index.host).read(1, node, View::SITE_TREE, record);
        if (record.kind == NodeKind::TREE_LEAF)
            for (int64_t id : record.leaf.ids) leaf_of[id] = node;
    }
    std::vector<int64_t> ids;
    std::vector<int64_t> leaves;
    for (auto [id, leaf] : leaf_of) {
        ids.push_back(id);
        leaves.push_back(leaf);
    }
    auto node = int64_t(index.reserve(3));
    index.host.save(encode_ids(ids.data(), leaves.data(), ids.size()), node);
    for (int directory = 0; directory < 2; directory++, node++)
        index.host.save(encode_ids(ids.data(), &node, 1), node + 1);
    index.segment.id_root = node;
}

}  // namespace

// Each size of shortlist, at the k that fill it, and with a radius that a site lies on.
CONTRACT(the_flat_walk_keeps_the_promise) {
    for_each_scene({24, {1, 2, 3, 4, 2, 3}, is_flat}, [](Scene& scene) {
        scene.add_sites(scene.random.one_of({5, 70, 400, 1500}));
        BuiltIndex index(scene);
        index.segment.leaves_before_eps = scene.random.one_of({0, 32});
        const Batch batch(scene, 24);
        const double radius = ranking_of(scene, index, batch.probes[0])[3].distance;
        check_requests(
            scene, index, batch,
            {{1, 0}, {2, 0}, {14, 0}, {15, 0}, {30, 0}, {1, 0.2}, {9, 0.2}, {9, 0, radius}, {1, 1, radius}});
        return true;
    });
}

// Rings of sites whose distances differ by less than a code can show, and by less than a chord's error.
CONTRACT(the_flat_walk_tells_apart_what_its_codes_cannot) {
    Random random(0);
    for (int trial = 0; trial < 20 + trials(300); trial++) {
        const bool is_on_sphere = trial % 2;
        const Numbers centre{random.between(-170, 170), is_on_sphere ? 0 : random.between(-1, 1)};
        const double radius = random.decades(-12, 0);
        const double spread = random.decades(-16, -2);
        std::vector<Numbers> places(random.one_of({3, 12, 40, 300}));
        for (Numbers& place : places) {
            const double angle = random.between(0, 7);
            const double length = radius * (1 + spread * random.between(0, 1));
            place = {centre[0] + length * std::cos(angle), centre[1] + length * std::sin(angle)};
        }
        Scene scene = Scene::of(is_on_sphere ? "geographic" : "euclidean", places);
        const BuiltIndex index(scene);
        const Batch batch(scene, {centre});
        const double second = ranking_of(scene, index, batch.probes[0])[1].distance;
        check_requests(scene, index, batch, {{1, 0}, {2, 0}, {20, 0}, {5, 0, second}});
    }
}

// Two squares are one step apart, on either side of a boundary between codes. Their roots are often equal.
CONTRACT(a_tie_across_two_codes_goes_to_the_smaller_id) {
    for (int boundary = 2048; boundary < 40 * 2048; boundary += 2048) {
        auto place = [](int steps) { return Numbers{1, 1, std::sqrt(steps * 0x1p-51)}; };
        Scene scene = Scene::of("euclidean", {place(boundary - 1), place(boundary)});
        scene.random = Random(boundary);
        const BuiltIndex index(scene);
        check_requests(scene, index, Batch(scene, {{0, 0, 0}}), {{1, 0}});
    }
}

// Under KL a site near 0 has a steep plane, whose product with the query dwarfs every other term.
CONTRACT(a_steep_plane_is_lowered_by_its_own_rounding) {
    Random random(0);
    for (int trial = 0; trial < 100 + trials(100); trial++) {
        Scene scene = Scene::of("kl", {Numbers(5, random.decades(-280, -200)), Numbers(5, 1.0)});
        const BuiltIndex index(scene);
        const Batch batch(scene, {Numbers(5, random.between(10, 40))});
        check_requests(scene, index, batch, {{2, 0, scene.reported(batch.probes[0], 0)}});
    }
}

// The sites are the queries, in the tree's order, and each skips itself. A small cache makes some wait.
CONTRACT(mates_find_what_each_would_alone) {
    auto lists_sites = [](const Scene& scene) { return has_columns_of_coordinates(*scene.geometry); };
    for_each_scene({24, {2, 3, 1, 4}, lists_sites}, [](Scene& scene) {
        const int count = scene.random.one_of({200, 2500});
        if (scene.random.chance(0.5)) scene.add_scattered_sites(count);
        else scene.add_sites(count);
        BuiltIndex index(scene);
        const std::vector<Segment> segments{index.segment};
        Cache cache(scene.geometry, scene.random.chance(0.2) ? 20000 : ROOMY, false);
        std::vector<int64_t> ids(count);
        Numbers points(size_t(count) * scene.dim);
        list_tree_sites(cache, index.host, index.segment, count, ids.data(), points.data());
        expect(std::is_permutation(ids.begin(), ids.end(), index.ids.begin()), "every site is listed");
        const int k = scene.random.one_of({1, 1, 6, 20});
        Queries queries{points.data(), count};
        queries.skipped = ids.data();
        Answers found{Numbers(size_t(count) * k), std::vector<int64_t>(size_t(count) * k)};
        Search(cache, segments, index.host)
            .nearest(queries, {k, 0}, {found.distances.data(), found.ids.data()});
        for (size_t i = 0; i < ids.size(); i += 1 + count / 300) {
            const Probe probe =
                scene.probe_at(Numbers(&points[i * scene.dim], &points[i * scene.dim] + scene.dim));
            std::vector<Hit> others = ranking_of(scene, index, probe);
            others.erase(
                std::find_if(others.begin(), others.end(), [&](Hit hit) { return hit.id == ids[i]; }));
            for (int j = 0; j < k; j++) expect(found.ids[i * k + j] == others[j].id, "it is a scan's:", i, j);
        }
        return true;
    });
}

// From the far side of the sphere, arcs differ by far more than chords do.
CONTRACT(a_chord_spends_no_eps) {
    std::vector<Numbers> places;
    for (int i = 0; i < 64; i++) places.insert(places.end(), {{100 + 0.01 * i, 1}, {-80 - 0.01 * i, 1}});
    Random random(0);
    for (int i = 0; i < 400; i++) places.push_back({random.between(95, 180), random.between(-60, 60)});
    Scene scene = Scene::of("geographic", places);
    const BuiltIndex index(scene);
    const Batch batch(scene, 300);
    Cache cache(scene.geometry, ROOMY, false);
    expect(batch.ask(index, cache, {1, 1}).ids == batch.ask(index, cache, {1, 0}).ids, "it stays exact");
}

CONTRACT(a_ceiling_is_above_every_site_beneath) {
    auto has_ceilings = [](const Scene& scene) {
        const Numbers ones(size_t(scene.layout().summary_width()) * FANOUT + FANOUT, 1.0);
        double out[FANOUT];
        return scene.geometry->ceilings({ones.data()}, {ones.data(), ones.data()},
                                        scene.probe_at(scene.place_of(0)).query(), out);
    };
    for_each_scene({300, {1, 2, 3, 4, 9}, has_ceilings}, [](Scene& scene) {
        const Layout& layout = scene.layout();
        scene.add_sites(FANOUT);
        // A child has one site, which makes a ceiling as tight as it can be, or else that and all before it.
        Numbers columns(size_t(layout.summary_width()) * FANOUT);
        Numbers extremes(2 * FANOUT);
        auto first_of = [](int child) { return child % 4 ? child : 0; };
        for (int j = 0; j < FANOUT; j++) {
            const Numbers summary = scene.summary_of(first_of(j), j + 1);
            for (size_t k = 0; k < summary.size(); k++) columns[k * FANOUT + j] = summary[k];
            double own[2] = {};
            for (int site = first_of(j); site <= j; site++) layout.raise_extremes(scene.sites()[site], own);
            extremes[j] = own[0];
            extremes[FANOUT + j] = own[layout.is_weighted];
        }
        bool is_tight = false;
        for (int round = 0; round < 12; round++) {
            const Probe probe = scene.random_probe();
            double ceilings[FANOUT];
            scene.geometry->ceilings({columns.data()},
                                     {layout.is_weighted ? extremes.data() : nullptr, &extremes[FANOUT]},
                                     probe.query(), ceilings);
            for (int j = 0; j < FANOUT; j++) {
                for (int site = first_of(j); site <= j; site++) {
                    const double key = scene.geometry->key(probe.query(), scene.sites()[site]);
                    expect(ceilings[j] >= key, "a ceiling is at least a key:", ceilings[j], key);
                    is_tight |= ceilings[j] < 2 * key;
                }
            }
        }
        return is_tight;
    });
}

// The radii are distances of sites, or a step less. Some hold most of the tree.
CONTRACT(counts_and_matches_agree_with_a_scan_whatever_is_deleted) {
    auto is_exact = [](const Scene& scene) { return !scene.reference->is_tabulated; };
    for_each_scene({4, {2, 1, 3, 6}, is_exact}, [](Scene& scene) {
        scene.add_sites(is_flat(scene) ? 3000 : 300);
        BuiltIndex index(scene);
        add_id_lookup(scene, index);
        std::vector<int64_t> deleted;
        const double share = scene.random.one_of({0.0, 0.01, 0.2});
        std::copy_if(index.ids.begin(), index.ids.end(), std::back_inserter(deleted),
                     [&](int64_t) { return scene.random.chance(share); });
        std::sort(deleted.begin(), deleted.end());
        if (!deleted.empty())
            index.segment.deletions =
                std::make_shared<Deletions>(deleted.data(), deleted.size(), index.segment.tree_records);
        const Batch batch(scene, 12);
        const std::vector<Segment> segments{index.segment};
        Cache cache(scene.geometry, ROOMY, false);
        for (const Probe& probe : batch.probes) {
            const std::vector<Hit> ranking = ranking_of(scene, index, probe);
            const Hit edge =
                ranking[scene.random.chance(0.3) ? ranking.size() - 1 : scene.random.below(scene.count())];
            const double radius =
                least(scene.random.chance(0.5) ? edge.distance : std::nextafter(edge.distance, 0), LARGEST);
            Queries queries{probe.input.data(), 1};
            queries.skipped = scene.random.chance(0.3) ? &ranking[0].id : nullptr;
            queries.skips_lower_ids = queries.skipped && scene.random.chance(0.5);
            std::vector<int64_t> expected;
            for (Hit hit : ranking) {
                const bool is_skipped =
                    queries.skipped &&
                    (queries.skips_lower_ids ? hit.id <= *queries.skipped : hit.id == *queries.skipped);
                if (hit.distance <= radius && !is_skipped &&
                    !std::binary_search(deleted.begin(), deleted.end(), hit.id))
                    expected.push_back(hit.id);
            }
            Search search(cache, segments, index.host);
            int64_t count = 0;
            search.count(queries, &radius, &count);
            expect(size_t(count) == expected.size(), "the count is a scan's:", count, expected.size());
            Matches matches;
            search.within(queries, &radius, true, SIZE_MAX, matches);
            expect(matches.ids == expected, "the matches are a scan's, in order");
        }
        return true;
    });
}

CONTRACT(a_ball_that_holds_everything_reads_no_leaf) {
    Random random(0);
    std::vector<Numbers> places(5000);
    for (Numbers& place : places) place = random.vector(2);
    for (const char* family : {"euclidean", "geographic"}) {
        Scene scene = Scene::of(family, places);
        BuiltIndex index(scene);
        add_id_lookup(scene, index);
        index.segment.deletions = std::make_shared<Deletions>(&index.ids[7], 1, index.segment.tree_records);
        const std::vector<Segment> segments{index.segment};
        Cache cache(scene.geometry, ROOMY, false);
        Search search(cache, segments, index.host);
        const double radius = 1000;
        int64_t count = 0;
        search.count({places[0].data(), 1}, &radius, &count);
        expect(count == 4999 && !search.effort().leaves, "it is counted from the root:", count);

        // Neither the call's filter nor a group's tree is known to the counts.
        Restriction restriction(std::nullopt, IdSet(&index.ids[8], 1), segments);
        search.restriction = &restriction;
        search.count({places[0].data(), 1}, &radius, &count);
        expect(count == 4998, "an excluded site is not counted:", count);
        search.restriction = nullptr;
        const uint64_t root = index.add_tree(0, 1000);
        Queries of_group{places[0].data(), 1};
        of_group.roots = &root;
        search.count(of_group, &radius, &count);
        expect(count == 999, "nor is a deleted one in a group:", count);
    }
}

CONTRACT(an_audit_finds_wrong_contents) {
    Scene scene("euclidean", 2, 0, true);
    scene.add_scattered_sites(300);
    for (int fault = 0; fault < 4; fault++) {
        BuiltIndex index(scene);
        AnyRecord root;
        RecordReader(*scene.geometry, index.host).read(1, index.segment.tree_root, View::SITE_TREE, root);
        root.tree.contents[1].sites += fault == 1;
        root.tree.contents[1].first_leaf += fault == 2;
        root.tree.extremes.back() -= fault == 3 ? 1e-9 * root.tree.extremes.back() + 1e-300 : 0;
        RecordWriter out(shape_of(scene.layout()), index.segment.tree_root);
        out.add(root.tree);
        index.host.save(out, index.segment.tree_root);
        bool is_refused = false;
        try {
            audit_tree(*scene.geometry, index.host, index.segment);
        } catch (const Corrupt&) {
            is_refused = true;
        }
        expect(is_refused == (fault != 0), "it refuses just what is wrong:", fault);
    }
}

// Each query's limit is the distance of one of the leaf's sites, so a tile must pass that very site.
CONTRACT(a_scan_together_passes_what_each_scan_would) {
    for_each_scene({12, {2, 5, 9, 33}}, [](Scene& scene) {
        const int count = scene.random.one_of({64, 100, 128, 20, 256});
        scene.add_sites(count);
        const Geometry& geometry = *scene.geometry;
        std::vector<int64_t> ids(count);
        std::iota(ids.begin(), ids.end(), 0);
        Numbers memory(geometry.block_size(count) + Block::id_words(count, 8) + MAX_LANES);
        Block block{count, 0, memory.data(), 0, uint32_t(geometry.block_size(count))};
        block.write_ids(ids.data(), count);
        geometry.fill(block, scene.sites());
        const Batch batch(scene, 14);
        const size_t k = scene.random.one_of({1, 3});
        std::vector<Hit> alone(batch.probes.size() * k);
        std::vector<Hit> together(alone.size());
        std::vector<Nearest> bests;
        for (size_t i = 0; i < batch.probes.size(); i++) {
            Nearest best(geometry.key_units(), INF, 0, int(k), &alone[i * k]);
            geometry.scan(block, batch.probes[i].query(), best);
            bests.emplace_back(geometry.key_units(),
                               best.count() ? alone[i * k + best.count() - 1].distance : INF, 0, int(k),
                               &together[i * k]);
        }
        std::vector<Seeker> seekers;
        for (size_t i = 0; i < bests.size(); i++) seekers.push_back({batch.probes[i].query(), &bests[i]});
        geometry.scan_together(block, seekers.data(), int(seekers.size()));
        for (size_t i = 0; i < alone.size(); i++)
            expect(together[i].id == alone[i].id && together[i].distance == alone[i].distance,
                   "the same wins");
        return true;
    });
}

CONTRACT(buckets_sort_hits_as_comparisons_do) {
    Random random(0);
    HitSorter sorter;
    for (int trial = 0; trial < trials(400); trial++) {
        std::vector<Hit> hits(random.one_of({0, 3, 25, 200, 3000}));
        const double scale = random.one_of({0.0, 1e-300, 1.0, 1e300});
        const int kinds = random.one_of({1, 10, 1 << 30});
        const double power = random.one_of({0.1, 1.0, 30.0});
        for (Hit& hit : hits)
            hit = {scale * std::pow((1.0 + random.below(kinds)) / kinds, power), random.below(INT32_MAX)};
        std::vector<Hit> expected = hits;
        std::sort(expected.begin(), expected.end());
        sorter.sort(hits);
        auto are_same = [](Hit a, Hit b) { return a.id == b.id && a.distance == b.distance; };
        expect(std::equal(hits.begin(), hits.end(), expected.begin(), expected.end(), are_same),
               "they agree");
    }
}

CONTRACT(a_bitmap_ranks_ids_as_sorting_does) {
    Random random(0);
    for (int trial = 0; trial < trials(300); trial++) {
        const auto first = random.one_of<int64_t>({0, -500, INT64_MIN, INT64_MAX - 20000});
        std::vector<int64_t> ids(random.one_of({200, 1000}));
        const int span = random.one_of({1, 64, 65, 20000});
        for (int64_t& id : ids) id = first + random.below(span);
        const DenseIds dense(ids.data(), ids.size());
        insist(dense.are_dense(), "they are close together");
        std::vector<int64_t> positions(ids.size());
        const std::vector<int64_t> distinct = dense.rank(positions.data());
        expect(std::is_sorted(distinct.begin(), distinct.end(), std::less_equal<>()), "they ascend");
        for (size_t i = 0; i < ids.size(); i++) expect(distinct.at(positions[i]) == ids[i], "each is found");
    }
    const int64_t ends[] = {INT64_MIN, INT64_MAX};
    expect(!DenseIds(ends, 2).are_dense(), "the ends of the range are not dense");
}

}  // namespace annstore::tests
