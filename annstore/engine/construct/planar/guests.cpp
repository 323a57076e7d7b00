// A cell holds the claims on its sides, and each cut adds the claims on itself. A leaf with too many guests
// is halved further, into leaves of guests alone. What that cannot settle goes to the subdivider.
#include "construct/planar/guests.hpp"

#include <utility>

#include "construct/cells/halving.hpp"
#include "construct/cells/policy.hpp"
#include "construct/planar/cut_winners.hpp"

namespace annstore {
namespace {

Claims claims_on(const Claims& claims, const Cell& cell) {
    constexpr size_t ROOM_FOR_A_CUT = 32;
    Claims some(claims.size() + ROOM_FOR_A_CUT);
    size_t count = 0;
    for (const Claim& claim : claims) {
        some[count] = claim;
        count += claim.meets(cell);
    }
    some.resize(count);
    return some;
}

class CutWalk {
public:
    explicit CutWalk(SharedLeaves& leaves)
        : leaves(leaves),
          settings(leaves.settings),
          winners(
              make_cut_winners(leaves.geometry, leaves.host, leaves.ids(), leaves.table(), leaves.count())),
          listed_in(leaves.count()) {}

    int visit_root(const Cell& cell) {
        Claims claims;
        for (Cut side : sides_of(cell))
            winners->find(cell, side, {0, 0, leaves.near_sites()}, gap_within(metric, cell), claims);
        return visit(0, cell, std::move(claims));
    }

private:
    SharedLeaves& leaves;
    const DiagramSettings& settings;
    const CutMetric metric = leaves.geometry.known_cut_metric();
    const std::unique_ptr<CutWinners> winners;
    std::vector<int> listed_in;  // the number of the last list that had each site
    int lists = 0;

    // The sites with a claim, once each, but for those inside.
    SiteList guests_among(const Claims& claims, Contenders inside) {
        lists++;
        for (int site : inside.others) listed_in[site] = lists;
        SiteList guests(claims.size());
        size_t count = 0;
        for (const Claim& claim : claims) {
            guests[count] = claim.site;
            count +=
                ((claim.site < inside.begin) | (claim.site >= inside.end)) & (listed_in[claim.site] != lists);
            listed_in[claim.site] = lists;
        }
        guests.resize(count);
        return guests;
    }

    int visit(int number, const Cell& cell, Claims claims) {
        const SiteNode& node = leaves.node(number);
        SiteList guests = guests_among(claims, {node.begin, node.end, {}});
        leaves.count_work(std::exchange(winners->work, 0));
        if (claims.size() > policy::max_claims(node.end - node.begin) || !leaves.has_work_left())
            return leaves.leave_to_subdivider(cell, leaves.sites_of(number), guests);
        if (node.is_leaf() && node.end - node.begin + guests.size() <= size_t(settings.shared_cap))
            return leaves.share_leaf(number, std::move(guests));
        const std::optional<Cut> cut = leaves.cut_of(number);
        if (!cut) return halve_node(number, cell, std::move(claims), int(guests.size()));
        // The other child's sites then lie on a side of the cell, where they have their claims.
        if (cut->at <= cell.low[cut->axis]) return visit(node.child[1], cell, std::move(claims));
        if (cut->at >= cell.high[cut->axis]) return visit(node.child[0], cell, std::move(claims));

        winners->find(cell, *cut, {node.begin, node.end, guests}, gap_within(metric, cell), claims);
        int halves[2];
        for (int side = 0; side < 2; side++) {
            const Cell half = cell.half(*cut, side);
            halves[side] = visit(node.child[side], half, claims_on(claims, half));
        }
        return leaves.add_split(*cut, halves[0], halves[1]);
    }

    int halve_node(int number, const Cell& cell, Claims claims, int guests) {
        const SiteNode& node = leaves.node(number);
        int halvings = policy::halvings_for_guests(guests, settings.leaf_cap);
        if (node.is_leaf()) return halve(number, cell, leaves.sites_of(number), std::move(claims), halvings);
        // A branch without a cut has all its sites at one place.
        const int64_t* first_by_id = std::min_element(leaves.ids() + node.begin, leaves.ids() + node.end);
        return halve(std::nullopt, cell, {int(first_by_id - leaves.ids())}, std::move(claims), halvings);
    }

    // If there is a `leaf` of the site tree, all its sites are inside.
    int halve(std::optional<int> leaf, const Cell& cell, const SiteList& inside, Claims claims,
              int& halvings_left) {
        SiteList listed = guests_among(claims, {0, 0, inside});
        const size_t count = inside.size() + listed.size();
        if (leaf && count <= size_t(settings.shared_cap)) return leaves.share_leaf(*leaf, std::move(listed));
        const std::optional<Cut> cut = choose_cut(leaves.geometry, cell);
        const bool fits = count <= size_t(settings.leaf_cap);
        if (!fits && (!cut || halvings_left == 0 || !leaves.has_ample_budget()))
            return leaves.leave_to_subdivider(cell, inside, listed);
        listed.insert(listed.end(), inside.begin(), inside.end());
        if (fits) return leaves.add_leaf_of_guests(std::move(listed));

        halvings_left--;
        winners->find(cell, *cut, {0, 0, listed}, gap_within(metric, cell), claims);
        SiteList sides[2];
        const SiteField place = leaves.geometry.layout().site_place;
        for (int site : inside) sides[leaves.table()[site].at(place, cut->axis) >= cut->at].push_back(site);
        int halves[2];
        for (int side = 0; side < 2; side++) {
            const Cell half = cell.half(*cut, side);
            halves[side] = halve(sides[1 - side].empty() ? leaf : std::nullopt, half, sides[side],
                                 claims_on(claims, half), halvings_left);
        }
        return leaves.add_split(*cut, halves[0], halves[1]);
    }
};

}  // namespace

int find_guests(SharedLeaves& leaves, const Cell& cell) { return CutWalk(leaves).visit_root(cell); }

}  // namespace annstore
