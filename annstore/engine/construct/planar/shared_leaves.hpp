// A region's two trees while they are being built as one. guests.hpp has the walk that fills it in.
#pragma once
#include "construct/cells/policy.hpp"
#include "construct/planar/planar_partition.hpp"
#include "construct/planar/shared_tree.hpp"

namespace annstore {

// Sites are numbered here in the partition's order. After the region's own come the others that it needs.
class SharedLeaves {
public:
    const Geometry& geometry;
    Host& host;
    const DiagramSettings& settings;

    SharedLeaves(const Geometry& geometry, Host& host, const OwnSites& own, const DistinctSites& near,
                 const DiagramSettings& settings, RecordWriter& cells_out);

    int count() const { return int(site_ids.size()); }
    const int64_t* ids() const { return site_ids.data(); }
    SiteTable table() const { return {rows.data(), geometry.layout().site_width}; }
    // Those that were in `near`.
    const SiteList& near_sites() const { return listed; }

    // The partition's nodes. The root is 0.
    const SiteNode& node(int number) const { return partition.nodes[number]; }
    std::optional<Cut> cut_of(int number) const { return partition.cuts[number]; }
    SiteList sites_of(int number) const;

    // Each returns a node of the diagram.
    int add_split(Cut cut, int low, int high) { return cells.add_split(cut, low, high); }
    int share_leaf(int number, SiteList guests);
    int add_leaf_of_guests(SiteList guests);
    int leave_to_subdivider(const Cell& cell, const SiteList& inside, const SiteList& guests);

    void count_work(int64_t work) { budget.work -= work; }
    bool has_work_left() const { return budget.work > 0; }
    bool has_ample_budget() const {
        return policy::can_afford_guests(budget, settings.budget_for(node(0).end));
    }

    SharedTree write(int root, RecordWriter& tree_out, int64_t* leaf_of);

private:
    static constexpr int NO_NODE = -1;
    // A leaf of the diagram. It is a leaf of the site tree too, or a list of guests, or is already written.
    struct Room {
        int node = NO_NODE;
        SiteList guests;
        DiagramPart written;
    };

    RecordWriter& cells_out;
    PlanarPartition partition;
    std::vector<int64_t> site_ids;
    std::vector<double> rows;
    SiteList listed;
    CellTree cells{2};
    std::vector<Room> rooms;
    Budget budget;
    int sites_settled = 0;
    LeafRecord record;

    void take_sites(const OwnSites& own, const DistinctSites& near);
    int add_room(Room room);
    void fill_record(int begin, int end, const SiteList& guests);
    DiagramPart write_room(const Room& room);
};

}  // namespace annstore
