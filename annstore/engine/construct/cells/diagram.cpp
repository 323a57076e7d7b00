// Halves a region until each subregion's candidates fit in memory, and subdivides the subregions.
#include "construct/cells/diagram.hpp"

#include <array>

#include "construct/cells/candidates.hpp"
#include "construct/cells/halving.hpp"
#include "construct/cells/inner_cluster.hpp"
#include "construct/cells/policy.hpp"
#include "construct/cells/rim.hpp"
#include "construct/cells/subdivision.hpp"

namespace annstore {
namespace {

// Two places among the candidates of a cell that had too many.
using Cluster = std::array<std::array<double, MAX_CELL_DIM>, 2>;

struct Subregion {
    Cell cell;
    // Far from the sites nearly all of them tie, so there the walk for candidates takes a share of eps.
    bool spends_eps;
    std::optional<Cluster> cluster;  // of the last subregion above it that overflowed
};

// Whether the cell is so much larger than a cluster, and so near it, that it would overflow too.
// Between a far outlier and the rest there are hundreds of such cells. Lengths are measured as cuts
// are chosen, so that halving always leads to a cell for which this is false.
bool would_overflow(const Modeller& modeller, const Cell& cell, const Cluster& cluster) {
    double longest = 0;
    double farthest = 0;
    for (int k = 0; k < cell.dim; k++) {
        Cell span = cell;
        longest = greatest(longest, modeller.extent(cell, k));
        span.low[k] = least(least(cluster[0][k], cluster[1][k]), cell.high[k]);
        span.high[k] = greatest(greatest(cluster[0][k], cluster[1][k]), cell.low[k]);
        farthest = greatest(farthest, modeller.extent(span, k));
    }
    return farthest > 0 && longest > policy::OVERFLOW_RATIO * farthest;
}

class RegionBuilder {
public:
    RegionBuilder(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                  const DiagramSettings& settings, RecordWriter& out)
        : geometry(geometry),
          host(host),
          segment(segment),
          settings(settings),
          out(out),
          tree(geometry->layout().dim) {}

    DiagramPart build(const Cell& cell) {
        if (cell.is_outside() && settings.prefers_exact)
            if (std::optional<DiagramPart> part = try_outside_exactly(cell)) return *part;
        int root = grow_depth_first(
            Subregion{cell, cell.is_outside(), {}}, [&](Subregion& subregion) { return visit(subregion); },
            [&](Cut cut, int low, int high) { return tree.add_split(cut, low, high); });
        return tree.write(root, out, [&](int number) { return parts[number]; });
    }

private:
    const std::shared_ptr<const Geometry>& geometry;
    Host& host;
    const Segment& segment;
    const DiagramSettings& settings;
    RecordWriter& out;
    CellTree tree;
    std::vector<DiagramPart> parts;
    Budget budget = settings.base_budget;
    int overflows_left = policy::MAX_OVERFLOWS;
    int halvings_left = policy::MAX_REGION_HALVINGS;

    int add(const DiagramPart& part) {
        parts.push_back(part);
        return tree.add_leaf(int(parts.size()) - 1);
    }

    Outcome<Subregion> visit(Subregion& subregion) {
        host.tick();
        if (!subregion.cluster || !would_overflow(*geometry, subregion.cell, *subregion.cluster)) {
            if (std::optional<DiagramPart> part = try_whole(subregion)) return add(*part);
            overflows_left--;
        }
        halvings_left--;
        std::optional<Cut> cut = choose_cut(*geometry, subregion.cell);
        if (!cut || overflows_left < 0 || halvings_left < 0) {
            settings.allow_search_leaf("more memory than its budget");
            return add(DiagramPart::search_leaf());
        }
        auto half = [&](bool is_high) {
            return Subregion{subregion.cell.half(*cut, is_high), true, subregion.cluster};
        };
        return Halves<Subregion>{*cut, half(false), half(true), false};
    }

    // Without a rim, that needs a few sites to be clearly the nearest in every direction.
    std::optional<DiagramPart> try_outside_exactly(const Cell& cell) {
        DistinctSites candidates(geometry->layout(), settings.eps == 0);
        Gathering how{1, settings.takes_all, settings.max_candidates};
        if (geometry->has_rims()) {
            if (!gather_rim(geometry, host, segment, *cell.frame, how, candidates)) return std::nullopt;
        } else {
            how.max_candidates = least(how.max_candidates, policy::MAX_EXACT_OUTSIDE_CANDIDATES);
            if (!gather_candidates(geometry, host, segment, cell, how, candidates)) return std::nullopt;
        }
        return subdivide_among(candidates, cell, EpsShares(settings.eps));
    }

    // If the candidates overflow, notes where they cluster instead.
    std::optional<DiagramPart> try_whole(Subregion& subregion) {
        EpsShares shares(settings.eps);
        const double walk_factor = subregion.spends_eps && !settings.takes_all ? shares.take_for_walk() : 1;
        DistinctSites candidates(geometry->layout(), settings.eps == 0);
        Gathering how{walk_factor, settings.takes_all, settings.max_candidates};
        if (!gather_candidates(geometry, host, segment, subregion.cell, how, candidates)) {
            if (!subregion.cell.is_outside()) subregion.cluster = cluster_of(candidates);
            return std::nullopt;
        }
        return subdivide_among(candidates, subregion.cell, shares);
    }

    DiagramPart subdivide_among(const DistinctSites& candidates, const Cell& cell, EpsShares shares) {
        budget.work += settings.budget_per_candidate.work * candidates.count();
        budget.witnesses += settings.budget_per_candidate.witnesses * candidates.count();
        EpsShares after_clusters = shares;
        const double factor = after_clusters.take_for_inner_clusters();
        if (factor > 1)
            if (std::optional<DistinctSites> fewer = thin_inner_clusters(*geometry, host, candidates, factor))
                return subdivide(*geometry, host, *fewer, cell, settings, after_clusters, budget, out);
        return subdivide(*geometry, host, candidates, cell, settings, shares, budget, out);
    }

    Cluster cluster_of(const DistinctSites& candidates) const {
        const Layout& layout = geometry->layout();
        Cluster cluster{};
        for (size_t i = 0; i < cluster.size(); i++) {
            Site site = candidates.table()[candidates.count() * (i + 1) / 3];
            std::copy_n(site[layout.site_place], layout.dim, cluster[i].begin());
        }
        return cluster;
    }
};

// Returns the node for the cut or region with that number, or -1 if no point reaches it.
int add_regions(CellTree& tree, const std::vector<Cut>& cuts, const std::vector<DiagramPart>& regions,
                size_t at) {
    if (at >= cuts.size()) {
        int region = int(at - cuts.size());
        return regions[region].leaves ? tree.add_leaf(region) : -1;
    }
    int low = add_regions(tree, cuts, regions, 2 * at + 1);
    int high = add_regions(tree, cuts, regions, 2 * at + 2);
    if (low < 0 || high < 0) return greatest(low, high);
    return tree.add_split(cuts[at], low, high);
}

}  // namespace

DiagramPart build_region(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                         const Cell& cell, const DiagramSettings& settings, RecordWriter& out) {
    assert(cell.dim == geometry->layout().dim && segment.diagram.roots.empty());
    return RegionBuilder(geometry, host, segment, settings, out).build(cell);
}

DiagramPart join_regions(int dim, const std::vector<Cut>& cuts, const std::vector<DiagramPart>& regions,
                         RecordWriter& out) {
    assert(regions.size() == cuts.size() + 1);
    CellTree tree(dim);
    int root = add_regions(tree, cuts, regions, 0);
    return tree.write(root, out, [&](int region) { return regions[region]; });
}

}  // namespace annstore
