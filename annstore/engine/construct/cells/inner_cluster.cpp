#include "construct/cells/inner_cluster.hpp"

#include <map>
#include <numeric>

#include "construct/cells/policy.hpp"
#include "construct/cells/thinning.hpp"

namespace annstore {
namespace {

// The site tree keeps the sites of one place together, though regions may break them into several runs.
std::vector<SiteList> crowded_places(const DistinctSites& candidates, int dim) {
    auto place = [&](int site) { return candidates.table()[site].numbers; };
    std::map<std::vector<double>, SiteList> runs;
    for (int first = 0, end = 1; first < candidates.count(); first = end++) {
        while (end < candidates.count() && std::equal(place(end), place(end) + dim, place(first))) end++;
        if (end - first < policy::MIN_RUN_AT_ONE_PLACE) continue;
        SiteList& members = runs[{place(first), place(first) + dim}];
        for (int site = first; site < end; site++) members.push_back(site);
    }
    std::vector<SiteList> crowds;
    for (auto& [_, members] : runs)
        if (members.size() >= policy::MIN_INNER_CLUSTER) crowds.push_back(std::move(members));
    return crowds;
}

// Positions in `members`. The bodies are moved to the origin, where a cube of any size is exact.
SiteList witnesses_by_direction(const Geometry& geometry, Host& host, SiteTable sites,
                                const SiteList& members, double factor) {
    const int dim = geometry.layout().dim;
    std::vector<double> rows;
    for (int site : members) {
        rows.insert(rows.end(), dim, 0.0);
        rows.insert(rows.end(), sites[site].numbers + dim, sites[site].numbers + sites.width);
    }
    Thinner thinner(geometry, host, {rows.data(), sites.width}, int(members.size()));
    SiteList all(members.size());
    std::iota(all.begin(), all.end(), 0);
    // The cube's faces have one dimension less, but a thin body needs finer parts than a round one.
    const Thinning how{factor, policy::thinning_levels(dim, factor - 1), all.size()};
    Cell cube{dim};
    for (int k = 0; k < dim; k++) {
        cube.high[k] = 1 / geometry.axis_unit(k);
        cube.low[k] = -cube.high[k];
    }
    SiteList witnesses;
    for (int face = 0; face < 2 * dim; face++)
        witnesses = thinner.thin(cube.boundary(face), witnesses, all, how).value_or(all);
    return witnesses;
}

}  // namespace

std::optional<DistinctSites> thin_inner_clusters(const Geometry& geometry, Host& host,
                                                 const DistinctSites& candidates, double factor) {
    const Layout& layout = geometry.layout();
    const bool has_bodies = geometry.as_smooth() && layout.stored_width > layout.after_weight().first;
    const std::vector<SiteList> crowds =
        has_bodies ? crowded_places(candidates, layout.dim) : std::vector<SiteList>();
    if (crowds.empty()) return std::nullopt;
    std::vector<bool> stays(candidates.count(), true);
    for (const SiteList& members : crowds) {
        for (int site : members) stays[site] = false;
        for (int j : witnesses_by_direction(geometry, host, candidates.table(), members, factor))
            stays[members[j]] = true;
    }
    DistinctSites rest(layout, false);
    for (int site = 0; site < candidates.count(); site++)
        if (stays[site]) rest.take(candidates, site);
    return rest;
}

}  // namespace annstore
