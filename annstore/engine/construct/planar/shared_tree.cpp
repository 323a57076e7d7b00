#include "construct/planar/shared_tree.hpp"

#include "construct/cells/rim.hpp"
#include "construct/planar/cut_winners.hpp"
#include "construct/planar/guests.hpp"

namespace annstore {

SiteList rim_of_region(const Geometry& geometry, Host& host, const OwnSites& own) {
    const Gap gap{RIM_GAP, gap_within(geometry.known_cut_metric(), own.whole_box).length};
    const auto winners = make_cut_winners(geometry, host, own.ids, own.table, own.count);
    SiteList rim;
    for (Cut side : sides_of(own.cell)) {
        Claims claims;
        winners->find(own.cell, side, {0, own.count, {}}, gap, claims);
        for (const Claim& claim : claims) rim.push_back(claim.site);
    }
    std::sort(rim.begin(), rim.end());
    rim.erase(std::unique(rim.begin(), rim.end()), rim.end());
    return rim;
}

SharedTree build_shared_tree(const Geometry& geometry, Host& host, const OwnSites& own,
                             const DistinctSites& near, const DiagramSettings& settings,
                             RecordWriter& tree_out, RecordWriter& cells_out, int64_t* leaf_of) {
    assert(own.count > 0 && own.cell.dim == 2);
    SharedLeaves leaves(geometry, host, own, near, settings, cells_out);
    return leaves.write(find_guests(leaves, own.cell), tree_out, leaf_of);
}

}  // namespace annstore
