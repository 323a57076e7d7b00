// The cell is cut into parts, and a site near each part's centre is its champion. Champions
// are always returned. Any other node or site is left out only if every part's champion beats it.
#include "construct/candidates.hpp"

#include <numeric>

#include "construct/sieve.hpp"
#include "search/search.hpp"

namespace annstore {
namespace {

// Collects sites, less those that a copy with a lower weight or id makes unnecessary.
// The tree keeps copies together, so remembering only recent sites finds nearly all of them.
class DistinctSites {
public:
    DistinctSites(const Metric& metric, bool keep_ties, Candidates& out)
        : metric(metric), keep_ties(keep_ties), out(out) {}

    void add(int64_t id, const double* row) {
        int& slot = slots[hash(row)];
        double* other = slot < 0 ? nullptr : &out.rows[size_t(slot) * metric.width];
        if (other && same_but_for_weight(row, other)) {
            if (beats(out.ids[slot], other, id, row)) return;
            if (beats(id, row, out.ids[slot], other)) {
                out.ids[slot] = id;
                std::copy_n(row, metric.width, other);
                return;
            }
        }
        slot = out.count();
        out.ids.push_back(id);
        out.rows.insert(out.rows.end(), row, row + metric.width);
    }

private:
    const Metric& metric;
    bool keep_ties;
    Candidates& out;
    std::vector<int> slots = std::vector<int>(4096, -1);

    // At the site itself all weights tie.
    bool beats(int64_t id, const double* row, int64_t other_id, const double* other) const {
        double weight = metric.weight(row), other_weight = metric.weight(other);
        return weight <= other_weight && (id <= other_id || (weight < other_weight && !keep_ties));
    }

    // A site is its place, and whatever follows its weight.
    bool same_but_for_weight(const double* a, const double* b) const {
        int place = metric.place_at, rest = metric.dim + metric.weighted;
        return std::equal(a + place, a + place + metric.dim, b + place) &&
               std::equal(a + rest, a + metric.stored, b + rest);
    }

    size_t hash(const double* row) const {
        uint64_t mixed = 0, bits;
        auto mix = [&](double value) {
            std::memcpy(&bits, &value, 8);
            mixed = (mixed ^ bits) * 0x9E3779B97F4A7C15;
            mixed ^= mixed >> 32;
        };
        std::for_each(row + metric.place_at, row + metric.place_at + metric.dim, mix);
        std::for_each(row + metric.dim + metric.weighted, row + metric.stored, mix);
        return (mixed * 0x9E3779B97F4A7C15 >> 32) & (slots.size() - 1);
    }
};

class Gatherer {
public:
    Gatherer(const Metric& metric, Host& host, const Segment& segment, const Cell& cell, double key_factor,
             bool keep_ties, size_t limit, Candidates& out)
        : metric(metric),
          host(host),
          segment(segment),
          cell(cell),
          factor(key_factor),
          limit(limit),
          out(out),
          found(metric, keep_ties, out),
          sieve(metric, host) {}

    void choose_champions(Cache& cache) {
        cut_up(cell, cell.is_outside() ? least(3 * cell.dim, 9) : 6);
        std::vector<double> centres(parts.size() * cell.dim), distances(parts.size());
        std::vector<int64_t> ids(parts.size());
        for (size_t i = 0; i < parts.size(); i++) centre_of(parts[i], &centres[i * cell.dim]);
        std::vector<Segment> segments{segment};
        Search search(cache, segments, host);
        search.row_width = metric.width;
        search.max_leaves = 24;  // a champion needs only to be good
        champions.resize(parts.size() * metric.width);
        search.nearest(centres.data(), parts.size(), 1, 0, INF, distances.data(), ids.data(),
                       champions.data());
        for (size_t i = 0; i < parts.size(); i++) {
            has_champion.push_back(ids[i] != MISSING);
            if (ids[i] != MISSING) found.add(ids[i], champion(int(i)));
        }
    }

    bool gather() {
        std::vector<int> all(parts.size());
        std::iota(all.begin(), all.end(), 0);
        return visit(segment.tree_root, all, parts.empty());
    }

private:
    const Metric& metric;
    Host& host;
    const Segment& segment;
    const Cell& cell;
    const double factor;
    const size_t limit;
    Candidates& out;
    DistinctSites found;
    Sieve sieve;
    // The parts, and the tree of halvings that made them, in preorder.
    struct Group {
        Cell box;
        int first, end = 0, second = 0;
    };
    std::vector<Cell> parts;
    std::vector<Group> groups;
    std::vector<double> champions;
    std::vector<char> has_champion;
    Decoded record;

    const double* champion(int part) const { return &champions[size_t(part) * metric.width]; }

    int cut_up(const Cell& box, int levels) {
        int axis = 0, at = int(groups.size());
        double cut = 0;
        groups.push_back({box, int(parts.size())});
        if (!levels || !choose_cut(metric, box, axis, cut)) {
            parts.push_back(box);
        } else {
            cut_up(box.half(axis, cut, 0), levels - 1);
            int second = cut_up(box.half(axis, cut, 1), levels - 1);
            groups[at].second = second;
        }
        groups[at].end = int(parts.size());
        return at;
    }

    static void centre_of(const Cell& part, double* query) {
        double point[MAX_CELL_DIM];
        part.centre(point);
        if (!part.is_outside()) return part.centre(query);
        part.displacement(point, part.frame->centre, query);
        for (int k = 0; k < part.dim; k++) query[k] = part.frame->centre[k] + query[k] / point[part.face / 2];
    }

    bool visit(uint64_t node, const std::vector<int>& undecided, bool take_all) {
        read_record(host, metric, segment.number, node, record);
        host.tick(64);
        if (record.kind == TREE_LEAF) {
            add_survivors(record.leaf, undecided, take_all);
            return out.ids.size() <= limit;
        }
        TreeBranchRecord branch = record.tree;
        if (!branch.twin.empty()) {
            found.add(*std::min_element(branch.least_ids.begin(), branch.least_ids.end()),
                      branch.twin.data());
            return true;
        }
        std::vector<int> still;
        for (int j = 0; j < branch.count(); j++) {
            const double* summary = &branch.summaries[size_t(j) * metric.summary_width()];
            still.clear();
            for (int part : undecided)
                if (!has_champion[part] || !metric.covers(parts[part], champion(part), summary, factor))
                    still.push_back(part);
            if ((take_all || !still.empty()) && !visit(branch.children[j], still, take_all)) return false;
        }
        return true;
    }

    void add_survivors(LeafRecord& leaf, const std::vector<int>& undecided, bool take_all) {
        int count = leaf.count();
        leaf.rows.resize(size_t(count + 1) * metric.width);  // the champion goes last
        std::vector<int> list{count};
        std::vector<char> survives(count);
        for (int j = 0; j < count; j++) {
            survives[j] = take_all || cell.holds(&leaf.rows[size_t(j) * metric.width + metric.place_at]);
            if (!survives[j]) list.push_back(j);
        }
        if (list.size() > 1) sift(0, leaf.rows, list, undecided, survives);
        for (int j = 0; j < count; j++)
            if (survives[j]) found.add(leaf.ids[j], &leaf.rows[size_t(j) * metric.width]);
    }

    // Most sites are beaten on a whole group of parts at once, by any of its champions.
    void sift(int at, std::vector<double>& rows, const std::vector<int>& list,
              const std::vector<int>& undecided, std::vector<char>& survives) {
        const Group& group = groups[at];
        auto first = std::lower_bound(undecided.begin(), undecided.end(), group.first);
        auto end = std::lower_bound(first, undecided.end(), group.end);
        if (first == end) return;
        int part = first[(end - first) / 2];
        bool is_one_part = end - first == 1;
        std::copy_n(champion(part), metric.width, &rows[size_t(list[0]) * metric.width]);
        sieve.load_sites(is_one_part ? parts[part] : group.box,
                         {rows.data(), metric.width, list.data(), int(list.size())}, 1);
        if (has_champion[part]) sieve.strike(0, factor);
        std::vector<int> open{list[0]};
        sieve.for_each_open([&](int j) {
            if (is_one_part) survives[list[j]] = true;
            else if (!survives[list[j]]) open.push_back(list[j]);
        });
        if (open.size() == 1) return;
        for (int half : {at + 1, group.second}) sift(half, rows, open, undecided, survives);
    }
};

}  // namespace

bool gather_candidates(std::shared_ptr<Metric> metric, Host& host, const Segment& segment, const Cell& cell,
                       double key_factor, bool take_all, bool keep_ties, size_t limit, Candidates& out) {
    Gatherer gatherer(*metric, host, segment, cell, key_factor, keep_ties, limit, out);
    out.rows.reserve(least<size_t>(limit, 64 * segment.tree_records) / 2 * metric->width);
    if (!take_all) {
        Cache cache(metric, 4 << 20, true);
        gatherer.choose_champions(cache);
    }
    return gatherer.gather();
}

}  // namespace annstore
