// Top-down: a cell holds the claims on its sides, and each cut adds the claims on itself. A leaf with too
// many guests is halved further, into leaves of guests alone. What that cannot settle goes to the subdivider.
#include "construct/guests.hpp"

#include <numeric>
#include <unordered_map>

#include "construct/cut_winners.hpp"
#include "construct/halving.hpp"
#include "construct/planar_partition.hpp"
#include "construct/rim.hpp"
#include "construct/subdivision.hpp"

namespace annstore {
namespace {

// A region's own sites in the partition's order, and then the others that it needs.
struct Residents {
    std::vector<int64_t> ids;
    std::vector<double> rows;
    int width;
    SiteList rims;

    Residents(const OwnSites& own, const std::vector<int>& order, const DistinctSites& near)
        : width(own.table.width) {
        std::unordered_map<int64_t, int> strangers;
        std::vector<bool> may_be_listed(1 << 20);  // spares most sites a look in the map
        auto flag_of = [&](int64_t id) { return may_be_listed[scramble(id) >> 44]; };
        for (int j = 0; j < near.count(); j++) {
            strangers[near.id(j)] = j;
            flag_of(near.id(j)) = true;
        }
        ids.reserve(order.size() + near.count());
        rows.resize((order.size() + near.count()) * width);
        for (int site : order) {
            if (flag_of(own.ids[site]) && strangers.erase(own.ids[site])) rims.push_back(count());
            add(own.ids[site], own.table[site]);
        }
        for (int j = 0; j < near.count(); j++) {
            if (!strangers.erase(near.id(j))) continue;
            rims.push_back(count());
            add(near.id(j), near.table()[j]);
        }
    }

    int count() const { return int(ids.size()); }
    SiteTable table() const { return {rows.data(), width}; }

private:
    void add(int64_t id, Site site) {
        copy_numbers(site.numbers, width, &rows[ids.size() * width]);
        ids.push_back(id);
    }
};

constexpr int NO_NODE = -1;

// A leaf of the diagram. It is a leaf of the site tree too, or a list of guests, or is already written.
struct Room {
    int node = NO_NODE;
    SiteList guests;
    DiagramPart written;
};

Claims claims_on(const Claims& claims, const Cell& cell) {
    Claims some(claims.size());
    size_t count = 0;
    for (const Claim& claim : claims) {
        some[count] = claim;
        count += claim.meets(cell);
    }
    some.resize(count);
    return some;
}

class SharedTreeBuilder {
public:
    SharedTreeBuilder(const Geometry& geometry, Host& host, const OwnSites& own, const DistinctSites& rims,
                      const DiagramSettings& settings, RecordWriter& cells_out)
        : geometry(geometry),
          host(host),
          settings(settings),
          cells_out(cells_out),
          partition(geometry, host, own.ids, own.table, own.count, settings.own_sites, own.whole_box),
          sites(own, partition.order, rims),
          winners(make_cut_winners(geometry, host, sites.ids.data(), sites.table(), sites.count())),
          listed_in(sites.count()),
          guests_of(partition.nodes.size()),
          budget(settings.budget_for(sites.count())) {}

    SharedTree build(const Cell& cell, RecordWriter& tree_out, int64_t* leaf_of) {
        Claims claims;
        winners->find_on_sides(cell, {0, 0, sites.rims}, gap_within(metric, cell), claims);
        const int root = follow_tree(0, cell, std::move(claims));
        // A root's ID does not say which tree it is asked for, so a lone leaf is not shared.
        if (cells.leaf_at(root) >= 0) unshare(rooms[cells.leaf_at(root)]);

        std::vector<uint64_t> node_ids(partition.nodes.size());
        auto write_leaf = [&](const SiteNode& node) {
            const size_t number = &node - partition.nodes.data();
            fill_record(node.begin, node.end, guests_of[number].value_or(SiteList()));
            record.serves_cell = guests_of[number].has_value();
            const Subtree leaf = write_site_leaf(geometry, record, tree_out);
            for (int j = node.begin; j < node.end; j++) leaf_of[partition.order[j]] = int64_t(leaf.root);
            node_ids[number] = leaf.root;
            return leaf;
        };
        auto any_site = [&](const SiteNode& node) { return sites.table()[node.begin]; };
        Subtree tree = write_site_tree(geometry.layout(), partition.nodes, tree_out, write_leaf, any_site);
        return {tree, cells.write(root, cells_out, [&](int room) { return write(rooms[room], node_ids); })};
    }

private:
    const Geometry& geometry;
    Host& host;
    const DiagramSettings& settings;
    RecordWriter& cells_out;
    const CutMetric metric = *geometry.cut_metric();
    PlanarPartition partition;
    const Residents sites;
    const std::unique_ptr<CutWinners> winners;
    std::vector<int> listed_in;  // the number of the last list that had each site
    int lists = 0;
    std::vector<std::optional<SiteList>> guests_of;  // for each node that is a shared leaf
    CellTree cells{2};
    std::vector<Room> rooms;
    Budget budget;
    LeafRecord record;

    // The sites with a claim, once each, but for the contenders.
    SiteList guests_among(const Claims& claims, Contenders inside) {
        lists++;
        for (int site : inside.others) listed_in[site] = lists;
        SiteList guests;
        guests.reserve(claims.size() + inside.others.size());
        for (const Claim& claim : claims) {
            const bool is_inside = inside.begin <= claim.site && claim.site < inside.end;
            if (!is_inside && listed_in[claim.site] != lists) guests.push_back(claim.site);
            listed_in[claim.site] = lists;
        }
        return guests;
    }

    // Returns a node of `cells`, as the next two do.
    int follow_tree(int number, const Cell& cell, Claims claims) {
        constexpr size_t MAX_GUESTS = 1024;
        const SiteNode& node = partition.nodes[number];
        const size_t own = node.end - node.begin;
        const SiteList guests = guests_among(claims, {node.begin, node.end, {}});
        if (guests.size() > MAX_GUESTS + 4 * own) return leave_to_subdivider(cell, all_of(node), guests);
        if (node.is_leaf() && own + guests.size() <= size_t(settings.shared_cap)) return share(number, guests);
        const std::optional<Cut> cut = partition.cuts[number];
        if (!cut) {
            int halvings = 8 + 4 * int(least(guests.size(), MAX_GUESTS)) / settings.leaf_cap;
            // Copies of one site are in order of id.
            const SiteList inside = node.is_one_site ? SiteList{node.begin} : all_of(node);
            return halve(node.is_leaf() ? number : NO_NODE, cell, inside, std::move(claims), halvings);
        }
        // The other child's sites then lie on a side of the cell, where they have their claims.
        if (cut->at <= cell.low[cut->axis]) return follow_tree(node.child[1], cell, std::move(claims));
        if (cut->at >= cell.high[cut->axis]) return follow_tree(node.child[0], cell, std::move(claims));

        winners->find(cell, *cut, {node.begin, node.end, guests}, gap_within(metric, cell), claims);
        int halves[2];
        for (int side = 0; side < 2; side++) {
            const Cell half = cell.half(*cut, side);
            halves[side] = follow_tree(node.child[side], half, claims_on(claims, half));
        }
        return cells.add_split(*cut, halves[0], halves[1]);
    }

    // `inside` is all the sites of the leaf `number`, if that is not NO_NODE.
    int halve(int number, const Cell& cell, const SiteList& inside, Claims claims, int& halvings_left) {
        SiteList listed = guests_among(claims, {0, 0, inside});
        const size_t count = inside.size() + listed.size();
        if (number != NO_NODE && count <= size_t(settings.shared_cap)) return share(number, listed);
        const std::optional<Cut> cut = choose_cut(geometry, cell);
        const bool fits = count <= size_t(settings.leaf_cap);
        if (!fits && (!cut || halvings_left == 0)) return leave_to_subdivider(cell, inside, listed);
        listed.insert(listed.end(), inside.begin(), inside.end());
        if (fits) return add_room({NO_NODE, std::move(listed), {}});

        halvings_left--;
        winners->find(cell, *cut, {0, 0, listed}, gap_within(metric, cell), claims);
        SiteList sides[2];
        const SiteField place = geometry.layout().site_place;
        for (int site : inside) sides[sites.table()[site].at(place, cut->axis) >= cut->at].push_back(site);
        int halves[2];
        for (int side = 0; side < 2; side++) {
            const Cell half = cell.half(*cut, side);
            halves[side] = halve(sides[1 - side].empty() ? number : NO_NODE, half, sides[side],
                                 claims_on(claims, half), halvings_left);
        }
        return cells.add_split(*cut, halves[0], halves[1]);
    }

    // No hard spot gets more of the region's budget than it would have as a region itself.
    int leave_to_subdivider(const Cell& cell, const SiteList& inside, const SiteList& guests) {
        DistinctSites candidates(geometry.layout(), settings.eps == 0);
        for (const SiteList* list : {&inside, &guests})
            for (int site : *list) candidates.add(sites.ids[site], sites.table()[site]);
        const Budget alone = settings.budget_for(candidates.count());
        const Budget given{least(alone.work, budget.work), least(alone.witnesses, budget.witnesses)};
        Budget left = given;
        const DiagramPart part = subdivide(geometry, host, candidates, cell, settings, left, cells_out);
        budget.work -= given.work - left.work;
        budget.witnesses -= given.witnesses - left.witnesses;
        return add_room({NO_NODE, {}, part});
    }

    static SiteList all_of(const SiteNode& node) {
        SiteList all(node.end - node.begin);
        std::iota(all.begin(), all.end(), node.begin);
        return all;
    }

    int add_room(Room room) {
        rooms.push_back(std::move(room));
        return cells.add_leaf(int(rooms.size()) - 1);
    }

    int share(int number, const SiteList& guests) {
        guests_of[number] = guests;
        return add_room({number, {}, {}});
    }

    void unshare(Room& room) {
        if (room.node == NO_NODE) return;
        room.guests = all_of(partition.nodes[room.node]);
        for (int site : *guests_of[room.node]) room.guests.push_back(site);
        guests_of[room.node].reset();
        room.node = NO_NODE;
    }

    void fill_record(int begin, int end, const SiteList& guests) {
        record.resize(end - begin + guests.size(), sites.width);
        record.own = end - begin;
        std::copy(sites.ids.data() + begin, sites.ids.data() + end, record.ids.begin());
        std::copy_n(sites.table()[begin].numbers, size_t(record.own) * sites.width, record.sites.begin());
        for (size_t j = 0, slot = record.own; j < guests.size(); j++, slot++) {
            record.ids[slot] = sites.ids[guests[j]];
            copy_numbers(sites.table()[guests[j]].numbers, sites.width, &record.sites[slot * sites.width]);
        }
    }

    DiagramPart write(const Room& room, const std::vector<uint64_t>& node_ids) {
        if (room.written.leaves) return room.written;
        DiagramPart part;
        if (room.node == NO_NODE) {
            fill_record(0, 0, room.guests);
            record.serves_cell = true;
            part.root = cells_out.add(record);
            part.witnesses = record.count();
        } else {
            const SiteNode& node = partition.nodes[room.node];
            part.root = node_ids[room.node];
            part.witnesses = node.end - node.begin + int64_t(guests_of[room.node]->size());
            part.shared_leaves = 1;
        }
        part.planes = part.witnesses;
        part.leaves = 1;
        part.exact_leaves = 1;
        return part;
    }
};

}  // namespace

SiteList rim_of_region(const Geometry& geometry, Host& host, const OwnSites& own) {
    const Gap gap{RIM_GAP, gap_within(*geometry.cut_metric(), own.whole_box).length};
    Claims claims;
    make_cut_winners(geometry, host, own.ids, own.table, own.count)
        ->find_on_sides(own.cell, {0, own.count, {}}, gap, claims);
    SiteList rim;
    for (const Claim& claim : claims) rim.push_back(claim.site);
    std::sort(rim.begin(), rim.end());
    rim.erase(std::unique(rim.begin(), rim.end()), rim.end());
    return rim;
}

SharedTree build_shared_tree(const Geometry& geometry, Host& host, const OwnSites& own,
                             const DistinctSites& rims, const DiagramSettings& settings,
                             RecordWriter& tree_out, RecordWriter& cells_out, int64_t* leaf_of) {
    assert(own.count > 0 && rims.count() > 0);
    return SharedTreeBuilder(geometry, host, own, rims, settings, cells_out).build(own.cell, tree_out, leaf_of);
}

}  // namespace annstore
