#include "construct/planar/shared_leaves.hpp"

#include <numeric>
#include <unordered_set>

#include "construct/cells/policy.hpp"
#include "construct/cells/subdivision.hpp"

namespace annstore {

SharedLeaves::SharedLeaves(const Geometry& geometry, Host& host, const OwnSites& own,
                           const DistinctSites& near, const DiagramSettings& settings,
                           RecordWriter& cells_out)
    : geometry(geometry),
      host(host),
      settings(settings),
      cells_out(cells_out),
      partition(geometry, host, own.ids, own.table, own.count, settings.own_sites, own.whole_box),
      budget(settings.budget_for(own.count)) {
    take_sites(own, near);
}

void SharedLeaves::take_sites(const OwnSites& own, const DistinctSites& near) {
    constexpr int FLAG_BITS = 18;
    const int width = own.table.width;
    std::unordered_set<int64_t> unseen;
    std::vector<bool> may_be_unseen(1 << FLAG_BITS);  // spares most sites a look in the set
    auto flag_of = [&](int64_t id) { return may_be_unseen[scramble(id) >> (64 - FLAG_BITS)]; };
    for (int j = 0; j < near.count(); j++) {
        unseen.insert(near.id(j));
        flag_of(near.id(j)) = true;
    }
    site_ids.reserve(own.count + unseen.size());
    rows.resize((own.count + unseen.size()) * width);
    auto add = [&](int64_t id, Site site, bool is_listed) {
        if (is_listed) listed.push_back(count());
        copy_numbers(site.numbers, width, &rows[site_ids.size() * width]);
        site_ids.push_back(id);
    };
    for (int site : partition.order)
        add(own.ids[site], own.table[site], flag_of(own.ids[site]) && unseen.erase(own.ids[site]));
    for (int j = 0; j < near.count() && !unseen.empty(); j++)
        if (flag_of(near.id(j)) && unseen.erase(near.id(j))) add(near.id(j), near.table()[j], true);
}

SiteList SharedLeaves::sites_of(int number) const {
    SiteList all(node(number).end - node(number).begin);
    std::iota(all.begin(), all.end(), node(number).begin);
    return all;
}

int SharedLeaves::add_room(Room room) {
    budget.witnesses -= int64_t(room.guests.size());
    rooms.push_back(std::move(room));
    return cells.add_leaf(int(rooms.size()) - 1);
}

int SharedLeaves::share_leaf(int number, SiteList guests) {
    assert(node(number).is_leaf());
    sites_settled += node(number).end - node(number).begin;
    return add_room({number, std::move(guests), {}});
}

int SharedLeaves::add_leaf_of_guests(SiteList guests) { return add_room({NO_NODE, std::move(guests), {}}); }

int SharedLeaves::leave_to_subdivider(const Cell& cell, const SiteList& inside, const SiteList& guests) {
    DistinctSites candidates(geometry.layout(), settings.eps == 0);
    for (const SiteList* list : {&inside, &guests})
        for (int site : *list) candidates.add(site_ids[site], table()[site]);
    const double share = double(inside.size()) / greatest(node(0).end - sites_settled, 1);
    sites_settled += int(inside.size());
    const Budget given = policy::share_of(settings, {}, budget, share);
    Budget left = given;
    const DiagramPart part =
        subdivide(geometry, host, candidates, cell, settings, EpsShares(settings.eps), left, cells_out);
    budget.work -= given.work - left.work;
    budget.witnesses -= given.witnesses - left.witnesses;
    return add_room({NO_NODE, {}, part});
}

SharedTree SharedLeaves::write(int root, RecordWriter& tree_out, int64_t* leaf_of) {
    // A root's ID does not say which tree it is asked for, so a lone leaf is not shared.
    if (Room& only = rooms.front(); rooms.size() == 1 && only.node != NO_NODE) {
        for (int site : sites_of(only.node)) only.guests.push_back(site);
        only.node = NO_NODE;
    }
    std::vector<Room*> room_of(partition.nodes.size());
    for (Room& room : rooms)
        if (room.node != NO_NODE) room_of[room.node] = &room;
    const SiteList none;
    auto write_leaf = [&](const SiteNode& leaf) {
        Room* room = room_of[&leaf - partition.nodes.data()];
        fill_record(leaf.begin, leaf.end, room ? room->guests : none);
        record.serves_cell = room != nullptr;
        Subtree written = write_site_leaf(geometry, record, tree_out);
        for (int j = leaf.begin; j < leaf.end; j++) leaf_of[partition.order[j]] = int64_t(written.root);
        if (room) room->written = DiagramPart::exact_leaf(written.root, record.count(), true);
        return written;
    };
    auto any_site = [&](const SiteNode& some) { return table()[some.begin]; };
    Subtree tree = write_site_tree(geometry.layout(), partition.nodes, tree_out, write_leaf, any_site);
    return {tree, cells.write(root, cells_out, [&](int room) { return write_room(rooms[room]); })};
}

DiagramPart SharedLeaves::write_room(const Room& room) {
    if (room.written.leaves) return room.written;
    fill_record(0, 0, room.guests);
    record.serves_cell = true;
    return DiagramPart::exact_leaf(cells_out.add(record), record.count(), false);
}

void SharedLeaves::fill_record(int begin, int end, const SiteList& guests) {
    const int width = geometry.layout().site_width;
    record.resize(end - begin + guests.size(), width);
    record.own = end - begin;
    std::copy(ids() + begin, ids() + end, record.ids.begin());
    std::copy_n(table()[begin].numbers, size_t(record.own) * width, record.sites.begin());
    for (size_t j = 0, slot = record.own; j < guests.size(); j++, slot++) {
        record.ids[slot] = site_ids[guests[j]];
        copy_numbers(table()[guests[j]].numbers, width, &record.sites[slot * width]);
    }
}

}  // namespace annstore
