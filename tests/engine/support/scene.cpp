#include "support/scene.hpp"

#include <cstring>

#include "distances/families/catalogue.hpp"

namespace annstore::tests {

// Random parameters may be past the engine's limits. Those that it accepts are what it must serve.
Scene::Scene(const std::string& family, int wished_dim, uint64_t seed, bool has_costs) : random(seed) {
    for (int attempt = 0; rows.empty(); attempt++) {
        insist(attempt < 100, "the engine accepts some site");
        reference = make_reference(family, wished_dim, random);
        dim = reference->settings.dim;
        region = reference->region(random);
        if (has_costs) reference = with_costs(std::move(reference), region, random);
        for (int k = 0; k < dim && seed % 3 == 0; k++)  // only distances of matrices heed them
            reference->settings.axis_units.push_back(std::ldexp(1.0, -int((seed / 3 + 5 * k) % 11)));
        try {
            geometry = make_geometry(reference->settings);
        } catch (const Refused&) {
            continue;
        }
        try_to_add(reference->site_at(domain().near(region.hub, region.spread, random), random));
    }
}

Scene Scene::of(const std::string& family, const std::vector<Numbers>& places, const Numbers& parameters) {
    for (uint64_t seed = 0;; seed++) {
        Scene scene(family, int(places[0].size()), seed);
        if (scene.layout().is_weighted) continue;
        scene.reference->settings.axis_units.clear();
        if (!parameters.empty()) scene.reference->settings.parameters = parameters;
        scene.geometry = make_geometry(scene.reference->settings);
        scene.rows.clear();
        scene.region = {Numbers(scene.dim), 1};
        for (const Numbers& place : places) scene.try_to_add(scene.reference->site_at(place, scene.random));
        return scene;
    }
}

bool Scene::try_to_add(Numbers stored) {
    stored.resize(layout().site_width);
    if (geometry->derive({stored.data()})) return false;
    rows.insert(rows.end(), stored.begin(), stored.end());
    return true;
}

Numbers Scene::place_of(int site) const {
    const double* place = sites()[site][layout().site_place];
    return {place, place + dim};
}

void Scene::add_scattered_sites(int total) {
    while (count() < total)
        try_to_add(reference->site_at(domain().near(region.hub, region.spread, random), random));
}

void Scene::add_sites_at(const Numbers& place, int total) {
    while (count() < total) try_to_add(reference->site_at(place, random));
}

void Scene::add_sites(int total) {
    const int style = random.below(5);
    while (count() < total) {
        int other = random.below(count());
        if (style < 2 || random.chance(0.2)) {
            add_scattered_sites(count() + 1);
        } else if (style == 2) {
            add_on_level_set();
        } else if (style == 3 || random.chance(0.5)) {
            double distance = region.spread * random.decades(-16, 0);
            try_to_add(reference->site_at(domain().near(place_of(other), distance, random), random));
        } else {
            try_to_add({sites()[other].numbers, sites()[other].numbers + layout().stored_width});
        }
    }
}

// Slides a site along a ray until it is as far from the hub as the first site is.
void Scene::add_on_level_set() {
    const Probe hub = probe_at(region.hub);
    const double level = reported(hub, 0);
    const Numbers direction = random.vector(dim);
    const int seed = random.below(1 << 30);
    auto site_at = [&](double distance) {
        Random same_choices(seed);
        return reference->site_at(domain().moved(region.hub, direction, distance), same_choices);
    };
    auto is_within = [&](double distance) {
        if (!try_to_add(site_at(distance))) return false;
        double found = reported(hub, count() - 1);
        rows.resize(rows.size() - layout().site_width);
        return found <= level;
    };
    // Tables and large matrices are too slow to make sixty times a site.
    bool is_cheap = layout().stored_width <= 16 || layout().stored_width <= 2 * dim + 1;
    try_to_add(site_at(is_cheap ? edge_of(0, 4 * region.spread, is_within) : region.spread));
}

Probe Scene::probe_at(const Numbers& place) const {
    Probe probe{reference->input_at(domain().legal(place)), Numbers(layout().query_width)};
    geometry->prepare(probe.input.data(), {probe.prepared.data()});
    return probe;
}

Numbers Scene::random_place() {
    if (random.chance(0.15)) return region.hub;
    Numbers start = place_of(random.below(count()));
    double share = random.one_of({0.0, 1.0, 1.0, 1.0, random.decades(-16, 0), random.decades(-3, 1),
                                  random.decades(0, 3), random.decades(0, 30)});
    return reference->query_place(domain().near(start, region.spread * share, random), random);
}

Numbers Scene::summary_of(int first, int end) const {
    Numbers summary(layout().summary_width(), INF);
    Numbers own(layout().floor_width);
    for (int site = first; site < end; site++) {
        geometry->floors(sites()[site], {own.data()});
        for (size_t k = 0; k < own.size(); k++) summary[k] = least(summary[k], own[k]);
    }
    if (layout().has_anchor)
        std::copy_n(sites()[(first + end) / 2].numbers, layout().site_width,
                    &summary[layout().anchor().first]);
    return summary;
}

void for_each_scene(const Plan& plan, const std::function<bool(Scene&)>& check) {
    constexpr int LEAST_COUNTED = 20;
    const int scenes = trials(plan.scenes);
    bool is_any_tested = false;
    std::string skipped;
    for (const Family* family = portable::FAMILIES; family->name; family++) {
        const std::string name = family->name;
        uint64_t seed = 0;
        for (char letter : name) seed = 131 * seed + letter;
        int wanted = 0;  // the scenes without costs to which it applies
        int tested = 0;
        int number = 0;
        try {
            for (; number < scenes + scenes / 4; number++) {
                Scene scene(name, plan.dims[number % plan.dims.size()], seed + number, number >= scenes);
                if (plan.applies && !plan.applies(scene)) continue;
                wanted += number < scenes;
                const int64_t checks_before = checks_made;
                tested += check(scene) && checks_made > checks_before;
            }
            insist(wanted < LEAST_COUNTED || 10 * tested >= wanted, "enough scenes tested it:", tested);
        } catch (const std::exception& error) {
            throw std::logic_error(name + ", scene " + std::to_string(number) + ", " + error.what());
        }
        is_any_tested |= tested > 0;
        if (!tested) skipped += (skipped.empty() ? "" : ", ") + name;
    }
    insist(is_any_tested, "some scene tested it");
    if (!skipped.empty()) report_skipped(skipped);
}

// Numbers that are not negative are in the same order as their bits.
double edge_of(double holds, double fails, const std::function<bool(double)>& claim) {
    int64_t yes = 0;
    int64_t no = 0;
    std::memcpy(&yes, &holds, sizeof yes);
    std::memcpy(&no, &fails, sizeof no);
    while (std::abs(no - yes) > 1) {
        int64_t bits = yes + (no - yes) / 2;
        double middle = 0;
        std::memcpy(&middle, &bits, sizeof middle);
        bool is_true = claim(middle);
        (is_true ? yes : no) = bits;
        if (is_true) holds = middle;
    }
    return holds;
}

}  // namespace annstore::tests
