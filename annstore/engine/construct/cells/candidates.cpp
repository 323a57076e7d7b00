// The cell is cut into parts, and a site near each part's centre is its champion. Champions
// are always returned. Any other node or site is left out only if every part's champion beats it.
#include "construct/cells/candidates.hpp"

#include <numeric>

#include "construct/cells/halving.hpp"
#include "construct/cells/policy.hpp"
#include "construct/cells/sieve.hpp"
#include "search/search.hpp"

namespace annstore {
namespace {

class Gatherer {
public:
    Gatherer(const Geometry& geometry, Host& host, const Segment& segment, const Cell& cell,
             const Gathering& how, DistinctSites& out)
        : geometry(geometry),
          layout(geometry.layout()),
          host(host),
          segment(segment),
          cell(cell),
          how(how),
          out(out),
          reader(geometry, host),
          sieve(geometry, host, how.strictness) {}

    void choose_champions(Cache& cache) {
        assert(layout.input_width == cell.dim);
        cut_up(cell, policy::champion_levels(cell.dim, cell.is_outside()));
        std::vector<double> middles(parts.size() * cell.dim);
        for (size_t i = 0; i < parts.size(); i++) write_middle(geometry, parts[i], &middles[i * cell.dim]);

        std::vector<double> distances(parts.size());
        champion_ids.resize(parts.size());
        champions.resize(parts.size() * layout.site_width);
        std::vector<Segment> segments{segment};
        Search search(cache, segments, host, layout.site_width);
        search.give_up_after(policy::MAX_CHAMPION_LEAVES);
        search.nearest({middles.data(), int64_t(parts.size())}, {},
                       {distances.data(), champion_ids.data(), champions.data()});
        for (int part = 0; part < int(parts.size()); part++)
            if (has_champion(part)) out.add(champion_ids[part], champion(part));
    }

    bool gather() {
        std::vector<int> all(parts.size());
        std::iota(all.begin(), all.end(), 0);
        return visit(segment.tree_root, all);
    }

private:
    // The halvings that made the parts, in preorder. The first half of a group comes next after it.
    struct Group {
        Cell box;
        int first_part;
        int end_part = 0;
        int second_half = 0;
    };

    const Geometry& geometry;
    const Layout& layout;
    Host& host;
    const Segment& segment;
    const Cell& cell;
    const Gathering& how;
    DistinctSites& out;
    RecordReader reader;
    Sieve sieve;
    std::vector<Cell> parts;
    std::vector<Group> groups;
    std::vector<int64_t> champion_ids;
    std::vector<double> champions;
    AnyRecord record;
    std::vector<char> survives;  // for each site of the leaf in `record`

    // It has none where every site is infinitely far.
    bool has_champion(int part) const { return champion_ids[part] != MISSING; }
    Site champion(int part) const { return SiteTable{champions.data(), layout.site_width}[part]; }

    int cut_up(const Cell& box, int levels) {
        int at = int(groups.size());
        groups.push_back({box, int(parts.size())});
        std::optional<Cut> cut = levels ? choose_cut(geometry, box) : std::nullopt;
        if (cut) {
            cut_up(box.half(*cut, false), levels - 1);
            int second = cut_up(box.half(*cut, true), levels - 1);
            groups[at].second_half = second;
        } else {
            parts.push_back(box);
        }
        groups[at].end_part = int(parts.size());
        return at;
    }

    // `undecided` lists, in order, the parts whose champions do not cover this node.
    bool visit(uint64_t node, const std::vector<int>& undecided) {
        reader.read(segment.number, node, View::SITE_TREE, record);
        if (record.kind == NodeKind::TREE_LEAF) {
            add_survivors(undecided);
            return size_t(out.count()) <= how.max_candidates;
        }
        const TreeBranchRecord branch = record.tree;
        if (!branch.twin.empty()) {
            out.add(*std::min_element(branch.least_ids.begin(), branch.least_ids.end()),
                    {branch.twin.data()});
            return true;
        }
        std::vector<int> still;
        for (int j = 0; j < branch.count(); j++) {
            Summary summary{&branch.summaries[size_t(j) * layout.summary_width()]};
            still.clear();
            for (int part : undecided) {
                bool is_covered = has_champion(part) && geometry.covers(parts[part], champion(part), summary,
                                                                        how.factor * how.strictness, 0);
                if (!is_covered) still.push_back(part);
            }
            if (still.empty() && !how.takes_all) continue;
            if (!visit(branch.children[j].node, still)) return false;
        }
        return true;
    }

    void add_survivors(const std::vector<int>& undecided) {
        LeafRecord& leaf = record.leaf;
        const int count = leaf.count();
        leaf.sites.resize(size_t(count + 1) * layout.site_width);  // room for a champion
        SiteTable sites{leaf.sites.data(), layout.site_width};
        std::vector<int> list{count};
        survives.resize(count);
        for (int j = 0; j < count; j++) {
            bool is_taken = how.takes_all || cell.holds(sites[j][layout.site_place]);
            survives[j] = char(is_taken);
            if (!is_taken) list.push_back(j);
        }
        if (list.size() > 1) sift(0, list, undecided);
        for (int j = 0; j < count; j++)
            if (survives[j]) out.add(leaf.ids[j], sites[j]);
    }

    // Most sites are beaten on a whole group of parts at once, by any of its champions.
    // `list` is the champion's room, and then the sites that nothing has beaten on this group.
    void sift(int at, const std::vector<int>& list, const std::vector<int>& undecided) {
        const Group& group = groups[at];
        auto first = std::lower_bound(undecided.begin(), undecided.end(), group.first_part);
        auto end = std::lower_bound(first, undecided.end(), group.end_part);
        if (first == end) return;
        int part = first[(end - first) / 2];
        bool is_one_part = end - first == 1;
        double* rows = record.leaf.sites.data();
        std::copy_n(champion(part).numbers, layout.site_width, rows + size_t(list[0]) * layout.site_width);
        sieve.load(is_one_part ? parts[part] : group.box,
                   {{rows, layout.site_width}, list.data(), int(list.size())}, 1);
        if (has_champion(part)) sieve.drop_beaten_by(0, how.factor);

        std::vector<int> open{list[0]};
        sieve.for_each_open([&](int j) {
            if (is_one_part) survives[list[j]] = true;
            else if (!survives[list[j]]) open.push_back(list[j]);
        });
        if (open.size() == 1) return;
        sift(at + 1, open, undecided);
        sift(group.second_half, open, undecided);
    }
};

}  // namespace

bool gather_candidates(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                       const Cell& cell, const Gathering& how, DistinctSites& out) {
    constexpr size_t CACHE_BYTES = 4 << 20;
    constexpr size_t SITES_PER_RECORD = 64;
    Gatherer gatherer(*geometry, host, segment, cell, how, out);
    out.reserve(least(how.max_candidates, SITES_PER_RECORD * segment.tree_records) / 2);
    if (!how.takes_all) {
        Cache cache(geometry, CACHE_BYTES, true);
        gatherer.choose_champions(cache);
    }
    return gatherer.gather();
}

}  // namespace annstore
