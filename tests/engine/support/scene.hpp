// One distance, and some sites under it. Contracts run on scenes of every family in the engine's catalogue.
#pragma once
#include <functional>

#include "references.hpp"
#include "support/contract.hpp"

namespace annstore::tests {

constexpr double PROMISED_ROUNDING = 1e-9;

// A query, as the caller gives it and as the engine prepares it.
struct Probe {
    Numbers input;
    Numbers prepared;

    Query query() const { return {prepared.data()}; }
};

class Scene {
public:
    Random random;
    std::unique_ptr<Reference> reference;
    std::shared_ptr<const Geometry> geometry;
    int dim = 0;
    Domain::Region region;

    // It starts with one site.
    Scene(const std::string& family, int wished_dim, uint64_t seed, bool has_costs = false);

    // Those sites, with no weights.
    static Scene of(const std::string& family, const std::vector<Numbers>& places,
                    const Numbers& parameters = {});

    const Layout& layout() const { return geometry->layout(); }
    const Domain& domain() const { return reference->domain; }
    int count() const { return int(rows.size()) / layout().site_width; }
    SiteTable sites() const { return {rows.data(), layout().site_width}; }
    Numbers place_of(int site) const;
    // The diagram's coordinates. They are the place that was asked for, unless that has several names.
    const double* place_of(const Probe& probe) const { return probe.query()[layout().query_place]; }

    // Until there are that many: scattered, clustered, copies of one another, or equally far from the hub.
    void add_sites(int total);
    void add_scattered_sites(int total);
    bool try_to_add(Numbers stored);  // false if the distance refuses it
    void add_sites_at(const Numbers& place, int total);

    Probe probe_at(const Numbers& place) const;
    // At the hub, among the sites, on or beside one, or far away.
    Numbers random_place();
    Probe random_probe() { return probe_at(random_place()); }

    double reported(const Probe& probe, int site) const {
        return geometry->distance(probe.query(), sites()[site]);
    }
    Quad exact(const Probe& probe, int site) const {
        return reference->distance(probe.input.data(), sites()[site].numbers);
    }
    Quad allowance(const Probe& probe, int site) const {
        return reference->allowance(probe.input.data(), sites()[site].numbers);
    }

    // The summary of the sites from `first` up to `end`.
    Numbers summary_of(int first, int end) const;

private:
    Numbers rows;

    void add_on_level_set();
};

struct Plan {
    int scenes;  // of each family. A quarter as many again have costs
    std::vector<int> dims;
    // The scenes of which the contract promises anything, if not all.
    std::function<bool(const Scene&)> applies = {};
};

// `check` returns whether the scene put the contract to the test, and is believed only if it called `expect`.
// In each family one in ten must, of those to which it applies. Where they are too few to judge by, a family
// that none tested is reported as skipped. It fails if every family is skipped.
void for_each_scene(const Plan& plan, const std::function<bool(Scene&)>& check);

// The last number from `holds` towards `fails` at which the claim is true, to the last bit.
double edge_of(double holds, double fails, const std::function<bool(double)>& claim);

}  // namespace annstore::tests
