// Turns a cell's candidates into a leaf. It spends what is left of eps.
#pragma once
#include "construct/cells/cell_tree.hpp"
#include "construct/cells/diagram_settings.hpp"
#include "construct/cells/distinct_sites.hpp"
#include "construct/cells/eps_shares.hpp"
#include "construct/cells/thinning.hpp"

namespace annstore {

// With no witnesses it is a search leaf.
struct CellLeaf {
    SiteList witnesses;
    int scanned = 0;  // the first witnesses, in order of number; the planes refer to the others
    TangentPlanes planes;
    bool is_thinned = false;

    // Its share of the budget of space.
    int64_t cost() const { return int64_t(witnesses.size()) + planes.count() / 4; }
};

class LeafMaker {
public:
    LeafMaker(const Geometry& geometry, Host& host, const DistinctSites& candidates, Thinner& thinner,
              const DiagramSettings& settings, EpsShares shares);

    bool always_convexifies() const { return smooth && convexify == Convexify::ALWAYS; }

    // Whether `make_exact` would give anything that `make` does not.
    bool is_exact_worth_trying() const {
        return prefers_exact && eps > 0 && !has_spent_eps && !always_convexifies();
    }

    // Each gives none if it would take more than `cap` witnesses.
    std::optional<CellLeaf> make_exact(const Cell& cell, const SiteList& inside, const SiteList& outside,
                                       size_t cap);
    std::optional<CellLeaf> make(const Cell& cell, const SiteList& inside, const SiteList& outside,
                                 size_t cap);
    // One leaf that serves for both, if their witnesses together fit the cap.
    std::optional<CellLeaf> merge(const CellLeaf& a, const CellLeaf& b, size_t cap) const;
    DiagramPart write(CellLeaf leaf, RecordWriter& out);

private:
    Host& host;
    const DistinctSites& candidates;
    Thinner& thinner;
    const Convexify convexify;
    const double eps;  // the leaves' share
    const bool prefers_exact;
    const bool has_spent_eps;        // on choosing the candidates, so that no leaf is exact
    const Smooth* smooth = nullptr;  // null if no leaf can be convexified
    LeafRecord record;

    std::optional<CellLeaf> of_witnesses(const Cell& cell, const SiteList& inside, const SiteList& outside,
                                         size_t cap, double spent_eps);
    std::optional<CellLeaf> convexified(const Cell& cell, const SiteList& inside, const SiteList& outside,
                                        size_t cap, int plain_size);
};

}  // namespace annstore
