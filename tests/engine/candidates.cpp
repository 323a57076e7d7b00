// Each stage that shortens a cell's list of sites spends no more than the factor that it is given.
#include "construct/cells/candidates.hpp"

#include <numeric>

#include "construct/cells/cell_leaves.hpp"
#include "construct/cells/policy.hpp"
#include "construct/convex/outer_cluster.hpp"
#include "support/built_index.hpp"
#include "support/cells.hpp"

namespace annstore::tests {
namespace {

// At each visitor, some kept site is within the factor of every site.
void expect_served(const Scene& scene, const TestCell& test, const SiteList& kept, double factor) {
    insist(!test.visitors.empty(), "the cell has queries");
    for (const Visitor& visitor : test.visitors) {
        Quad best_kept = INF;
        for (int site : kept) best_kept = least(best_kept, judged_distance(scene, visitor, site));
        for (int site = 0; site < scene.count(); site++) {
            Quad own = judged_distance(scene, visitor, site);
            Quad limit =
                factor * own * (1 + PROMISED_ROUNDING) + 2 * factor * scene.allowance(visitor.probe, site);
            if (best_kept > limit && factor > 1)  // the noise may be a third site's
                for (int other = 0; other < scene.count(); other++)
                    limit += factor * scene.allowance(visitor.probe, other);
            expect(best_kept <= limit, "a kept site is near enough (kept, dropped, factor):", best_kept, own,
                   factor);
        }
    }
}

// About the hub, where many sites are nearly as near as the nearest.
Cell cell_at_hub(Scene& scene) {
    const double size = scene.region.spread * scene.random.one_of({0.03, 0.1, 0.3});
    const Numbers low = scene.domain().moved(scene.region.hub, Numbers(scene.dim, -1), size);
    const Numbers high = scene.domain().moved(scene.region.hub, Numbers(scene.dim, 1), size);
    Cell cell;
    cell.dim = scene.dim;
    for (int k = 0; k < scene.dim; k++) {
        cell.low[k] = least(low[k], high[k]);
        cell.high[k] = greatest(low[k], high[k]);
    }
    return cell;
}

SiteList all_sites(const Scene& scene) {
    SiteList all(scene.count());
    std::iota(all.begin(), all.end(), 0);
    return all;
}

}  // namespace

CONTRACT(narrowing_spends_nothing_and_thinning_spends_eps_once) {
    for_each_scene({30, {1, 2, 2, 3}}, [](Scene& scene) {
        scene.add_sites(scene.reference->is_tabulated ? 30 : 120);
        TestCell test(scene, cell_at_hub(scene));
        test.add_visitors(40);
        if (test.visitors.empty()) return false;  // under a period, the hub may not be a place
        MemoryHost host;
        Thinner thinner(*scene.geometry, host, scene.sites(), scene.count());
        SiteList open = all_sites(scene);
        thinner.narrow(test.cell, {}, open);
        expect_served(scene, test, open, 1);

        const double factor = scene.random.one_of({1.0, 1.03, 1.2, 2.0});
        const int levels = scene.random.one_of({0, 3, 7});
        const SiteList witnesses =
            thinner.thin(test.cell, {}, all_sites(scene), {factor, levels, 1000}).value();
        expect_served(scene, test, witnesses, factor);
        return int(witnesses.size()) < scene.count() / 2;
    });
}

CONTRACT(the_walk_for_candidates_spends_its_factor) {
    // Where a query is more than a point, the build takes every site.
    auto is_walked = [](const Scene& scene) { return scene.layout().input_width == scene.dim; };
    for_each_scene({24, {1, 2, 2, 3}, is_walked}, [](Scene& scene) {
        scene.add_sites(scene.reference->is_tabulated ? 100 : 400);
        BuiltIndex index(scene);
        TestCell test(scene, cell_at_hub(scene));
        test.add_visitors(30);
        if (test.visitors.empty()) return false;
        const double factor = scene.random.one_of({1.0, 1.1, 1.5});
        DistinctSites found(scene.layout(), factor == 1);
        expect(gather_candidates(scene.geometry, index.host, index.segment, test.cell, {factor, false, 10000},
                                 found),
               "they fit");
        SiteList kept;
        for (int j = 0; j < found.count(); j++)
            kept.push_back(
                int(std::find(index.ids.begin(), index.ids.end(), found.id(j)) - index.ids.begin()));
        expect_served(scene, test, kept, factor);
        return found.count() < scene.count() / 2;
    });
}

// The last part's champion is about three times as far from the cell's end as the other cluster is.
CONTRACT(the_walk_keeps_a_node_that_wins_only_at_the_edge) {
    std::vector<Numbers> places;
    for (int i = 0; i < 128; i++)
        for (double cluster : {62.6, 64.45}) places.push_back({cluster + 1e-9 * i});
    Scene scene = Scene::of("euclidean", places);
    BuiltIndex index(scene);
    const Cell cell{1, -1, nullptr, {0}, {64}};
    for (double factor : {3.1, 10.0}) {
        DistinctSites found(scene.layout(), false);
        gather_candidates(scene.geometry, index.host, index.segment, cell, {factor, false, 1000}, found);
        bool is_kept = false;
        for (int j = 0; j < found.count(); j++) is_kept |= found.table()[j].coordinate(0) > 64;
        expect(is_kept == (factor < 1.4 / 0.45), "it is kept unless the factor allows:", factor);
    }
}

CONTRACT(a_list_too_long_to_model_is_thinned_within_eps) {
    constexpr int DIM = 6;
    Random random(0);
    std::vector<Numbers> places(9000);
    for (Numbers& place : places) {
        place = random.vector(DIM);
        double length = std::sqrt(sum_of_squares(place.data(), DIM)) / (1.01 - 0.01 * random.decades(-30, 0));
        for (double& x : place) x /= length;
    }
    Scene scene = Scene::of("euclidean", places);
    TestCell test(scene, Cell{DIM});
    test.add_visitors(1);
    MemoryHost host;
    expect_served(scene, test,
                  thin_one_cell(*scene.geometry, host, scene.sites(), scene.count(), test.cell, 1e-6, true),
                  1 + 1e-6);
}

CONTRACT(the_shares_multiply_to_one_plus_eps) {
    for (double eps : {0.0, 1e-17, 0.1, 3.0}) {
        for (int stages = 0; stages < 4; stages++) {
            EpsShares shares(eps);
            const double walk = stages & 1 ? shares.take_for_walk() : 1;
            const double clusters = stages & 2 ? shares.take_for_inner_clusters() : 1;
            const double left = shares.eps_of_leaves();
            expect(walk >= 1 && clusters >= 1 && left >= 0, "no share is negative:", eps, stages);
            expect(quad_abs(Quad(walk) * clusters * (1 + Quad(left)) / (1 + eps) - 1) <= steps(8),
                   "they multiply to 1 + eps:", eps, stages);
            expect(shares.is_any_taken() == (walk * clusters > 1), "it knows if any was taken:", eps, stages);
        }
    }
}

// The first site stays in any case, and the second is nearer by a little more or less than eps.
CONTRACT(a_leaf_spends_no_more_than_eps_and_says_if_it_did) {
    constexpr double EPS = 0.1;
    for (double share : {0.99, 1.01}) {
        const Scene scene = Scene::of("euclidean", {{1 + share * EPS}, {-1}});
        DistinctSites sites(scene.layout(), false);
        for (int site = 0; site < scene.count(); site++) sites.add(site, scene.sites()[site]);
        MemoryHost host;
        Thinner thinner(*scene.geometry, host, sites.table(), sites.count());
        LeafMaker maker(*scene.geometry, host, sites, thinner, BuiltIndex::quick_settings(EPS),
                        EpsShares(EPS));
        const Cell cell{1, -1, nullptr, {-1e-6}, {1e-6}};
        const CellLeaf leaf = maker.make(cell, {0}, {1}, 10).value();
        expect(leaf.witnesses.size() == (share < 1 ? 1 : 2) && leaf.is_thinned == (share < 1),
               "the nearer one is dropped only within eps:", share);
        const CellLeaf exact = maker.make_exact(cell, {0}, {1}, 10).value();
        expect(maker.merge(leaf, exact, 10).value().is_thinned == leaf.is_thinned, "merging mends no leaf");

        EpsShares rest(EPS);
        insist(rest.take_for_walk() > 1, "the walk takes a share");
        LeafMaker after_walk(*scene.geometry, host, sites, thinner, BuiltIndex::quick_settings(EPS), rest);
        const CellLeaf later = after_walk.make(cell, {0}, {1}, 10).value();
        expect(later.witnesses.size() == 2, "a leaf does not spend the walk's share again:", share);
        expect(later.is_thinned, "it is not called exact, though it dropped nothing");
    }
}

// Many sites are nearly as far as the nearest, so a leaf can use all of eps.
CONTRACT(a_convexified_leaf_spends_eps_once) {
    constexpr double EPS = 0.01;
    Random random(0);
    std::vector<Numbers> places(500);
    for (Numbers& place : places) {
        double angle = random.between(0, 7);
        place = {std::cos(angle), std::sin(angle)};
    }
    Scene scene = Scene::of("one-matrix", places, {0, 1, 0, 0, 1});
    DistinctSites sites(scene.layout(), false);
    for (int site = 0; site < scene.count(); site++) sites.add(site, scene.sites()[site]);
    MemoryHost host;
    Thinner thinner(*scene.geometry, host, sites.table(), sites.count());
    DiagramSettings settings = BuiltIndex::quick_settings(EPS);
    settings.convexify = Convexify::ALWAYS;
    LeafMaker maker(*scene.geometry, host, sites, thinner, settings, EpsShares(EPS));
    TestCell test(scene, Cell{2, -1, nullptr, {-0.1, -0.1}, {0.1, 0.1}});
    test.add_visitors(500);
    const CellLeaf leaf = maker.make(test.cell, {}, all_sites(scene), 500).value();
    expect(leaf.planes.count() > 0, "it is convexified");
    expect_served(scene, test, leaf.witnesses, 1 + EPS);

    SiteList witnesses;
    TangentPlanes planes;
    OuterCluster(*scene.geometry->as_smooth(), sites.table(), test.cell, all_sites(scene))
        .convexify(host, EPS, policy::MAX_PLANES, witnesses, planes);
    expect(leaf.planes.columns == planes.columns, "its planes are those proved for eps");

    settings.convexify = Convexify::WHERE_FASTER;
    LeafMaker merger(*scene.geometry, host, sites, thinner, settings, EpsShares(EPS));
    expect(!merger.merge(leaf, leaf, 1000), "planes, which serve one cell, are never merged");
}

// A site here has two coordinates, a weight and one more stored column.
CONTRACT(only_a_true_copy_replaces_a_site) {
    const Layout layout{2, 4, true};
    auto survivors = [&](bool keeps_ties, int64_t id, Numbers second) {
        DistinctSites sites(layout, keeps_ties);
        const Numbers first{1, 2, 1, 5};
        sites.add(10, {first.data()});
        sites.add(id, {second.data()});
        return sites.count() == 2 ? -1 : sites.id(0);
    };
    constexpr int BOTH = -1;
    for (bool keeps_ties : {false, true}) {
        expect(survivors(keeps_ties, 11, {1, 2, 1, 5}) == 10, "the smaller id stays");
        expect(survivors(keeps_ties, 9, {1, 2, 1, 5}) == 9, "the smaller id stays, though it came second");
        expect(survivors(keeps_ties, 9, {1, 2, 0.5, 5}) == 9, "the lighter stays");
        // Enough to fall in the same slot of the table of recent sites.
        for (int other = 6; other < 40000; other++) {
            expect(survivors(keeps_ties, 11, {1, 2, 1, double(other)}) == BOTH,
                   "another column tells them apart");
            expect(survivors(keeps_ties, 11, {1, double(other), 1, 5}) == BOTH,
                   "a coordinate tells them apart");
        }
    }
    for (int64_t id : {9, 11}) {
        for (double weight : {0.5, 1.0, 2.0}) {
            DistinctSites sites(layout, false);
            const Numbers first{1, 2, 1, 5};
            const Numbers second{1, 2, weight, 5};
            sites.add(10, {first.data()});
            sites.add(id, {second.data()});
            expect(sites.hides_tie(0) == (sites.id(0) > least<int64_t>(id, 10)), "a lost tie is known");
        }
    }
    expect(survivors(false, 11, {1, 2, 0.5, 5}) == 11, "without ties, the lighter stays whatever its id");
    expect(survivors(true, 11, {1, 2, 0.5, 5}) == BOTH, "the heavier wins the tie at the site itself");
    expect(survivors(true, 9, {1, 2, 1 - 1e-15, 5}) == BOTH, "rounding could make the lighter the farther");
}

}  // namespace annstore::tests
