// Each stage that shortens a cell's list of sites spends no more than the factor that it is given.
#include "construct/candidates.hpp"

#include <numeric>

#include "construct/thinning.hpp"
#include "support/built_index.hpp"
#include "support/cells.hpp"

namespace annstore::tests {
namespace {

// At each visitor, some kept site is within the factor of every site.
void expect_served(const Scene& scene, const TestCell& test, const SiteList& kept, double factor) {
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
    for_each_scene({24, {1, 2, 2, 3}}, [](Scene& scene) {
        if (scene.layout().input_width != scene.dim) return true;  // it takes every site
        scene.add_sites(scene.reference->is_tabulated ? 100 : 400);
        BuiltIndex index(scene);
        TestCell test(scene, cell_at_hub(scene));
        test.add_visitors(30);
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
    expect(survivors(false, 11, {1, 2, 0.5, 5}) == 11, "without ties, the lighter stays whatever its id");
    expect(survivors(true, 11, {1, 2, 0.5, 5}) == BOTH, "the heavier wins the tie at the site itself");
    expect(survivors(true, 9, {1, 2, 1 - 1e-15, 5}) == BOTH, "rounding could make the lighter the farther");
}

}  // namespace annstore::tests
