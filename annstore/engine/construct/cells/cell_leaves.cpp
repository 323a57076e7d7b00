#include "construct/cells/cell_leaves.hpp"

#include "construct/cells/policy.hpp"
#include "construct/convex/outer_cluster.hpp"

namespace annstore {

LeafMaker::LeafMaker(const Geometry& geometry, Host& host, const DistinctSites& candidates, Thinner& thinner,
                     const DiagramSettings& settings, EpsShares shares)
    : host(host),
      candidates(candidates),
      thinner(thinner),
      convexify(settings.convexify),
      eps(shares.eps_of_leaves()),
      prefers_exact(settings.prefers_exact),
      has_spent_eps(shares.is_any_taken()) {
    if (geometry.has_curvature(candidates.table()[0]) && convexify != Convexify::NEVER && eps > 0)
        smooth = geometry.as_smooth();
}

std::optional<CellLeaf> LeafMaker::make_exact(const Cell& cell, const SiteList& inside,
                                              const SiteList& outside, size_t cap) {
    return of_witnesses(cell, inside, outside, cap, 0);
}

std::optional<CellLeaf> LeafMaker::make(const Cell& cell, const SiteList& inside, const SiteList& outside,
                                        size_t cap) {
    std::optional<CellLeaf> plain = of_witnesses(cell, inside, outside, cap, eps);
    if (!plain || !smooth || cell.is_outside() || outside.size() > policy::MAX_CONVEXIFIED) return plain;
    bool may_pay = policy::may_planes_pay(smooth->scan_cost(), inside.size(), plain->witnesses.size());
    if (!may_pay && !always_convexifies()) return plain;
    std::optional<CellLeaf> with_planes = convexified(cell, inside, outside, cap, plain->scanned);
    return with_planes ? with_planes : plain;
}

std::optional<CellLeaf> LeafMaker::of_witnesses(const Cell& cell, const SiteList& inside,
                                                const SiteList& outside, size_t cap, double spent_eps) {
    const Thinning how{1 + spent_eps, policy::thinning_levels(cell.dim, spent_eps), cap};
    std::optional<SiteList> witnesses = thinner.thin(cell, inside, outside, how);
    if (!witnesses) return std::nullopt;
    std::sort(witnesses->begin(), witnesses->end());
    int count = int(witnesses->size());
    bool has_dropped = witnesses->size() < inside.size() + outside.size();
    bool hides_tie = std::any_of(witnesses->begin(), witnesses->end(),
                                 [&](int site) { return candidates.hides_tie(site); });
    return CellLeaf{
        std::move(*witnesses), count, {}, has_spent_eps || (spent_eps > 0 && has_dropped) || hides_tie};
}

// The near and the far sites are each served within 1 + eps, so the better answer is too.
// None unless it beats a plain leaf of that size, or is demanded.
std::optional<CellLeaf> LeafMaker::convexified(const Cell& cell, const SiteList& inside,
                                               const SiteList& outside, size_t cap, int plain_size) {
    OuterCluster cluster(*smooth, candidates.table(), cell, outside);
    if (cluster.far.empty()) return std::nullopt;
    double likely_saving = (plain_size - int(cluster.near.size())) * smooth->scan_cost();
    if (!always_convexifies() && policy::are_planes_too_many(cluster.expected_planes(eps), likely_saving))
        return std::nullopt;

    std::optional<CellLeaf> leaf = of_witnesses(cell, inside, cluster.near, cap, eps);
    if (!leaf) return std::nullopt;
    double saving = (plain_size - leaf->scanned - 1) * smooth->scan_cost();
    size_t max_planes = always_convexifies() ? policy::MAX_PLANES : policy::affordable_planes(saving);
    if (!max_planes || !cluster.convexify(host, eps, max_planes, leaf->witnesses, leaf->planes))
        return std::nullopt;
    leaf->is_thinned = true;
    return leaf;
}

std::optional<CellLeaf> LeafMaker::merge(const CellLeaf& a, const CellLeaf& b, size_t cap) const {
    if (always_convexifies() || a.planes.count() || b.planes.count()) return std::nullopt;
    if (a.witnesses.empty() != b.witnesses.empty()) return std::nullopt;
    if (prefers_exact && a.is_thinned != b.is_thinned) return std::nullopt;
    CellLeaf both;
    both.is_thinned = a.is_thinned || b.is_thinned;
    both.witnesses.resize(a.witnesses.size() + b.witnesses.size());
    auto end = std::set_union(a.witnesses.begin(), a.witnesses.end(), b.witnesses.begin(), b.witnesses.end(),
                              both.witnesses.begin());
    both.scanned = int(end - both.witnesses.begin());
    if (size_t(both.scanned) > cap) return std::nullopt;
    both.witnesses.resize(both.scanned);
    return both;
}

DiagramPart LeafMaker::write(CellLeaf leaf, RecordWriter& out) {
    if (leaf.witnesses.empty()) return DiagramPart::search_leaf();
    SiteTable sites = candidates.table();
    record.serves_cell = true;
    record.scanned = leaf.scanned;
    record.is_thinned = leaf.is_thinned;
    record.planes = std::move(leaf.planes);
    record.ids.resize(leaf.witnesses.size());
    record.sites.resize(leaf.witnesses.size() * sites.width);
    for (size_t j = 0; j < leaf.witnesses.size(); j++) {
        record.ids[j] = candidates.id(leaf.witnesses[j]);
        copy_numbers(sites[leaf.witnesses[j]].numbers, sites.width, &record.sites[j * sites.width]);
    }
    DiagramPart part;
    part.root = out.add(record);
    part.leaves = 1;
    part.planes = record.scanned + record.planes.count();
    part.witnesses = record.count();
    part.convexified = record.planes.count() > 0;
    part.exact_leaves = !leaf.is_thinned;
    return part;
}

}  // namespace annstore
