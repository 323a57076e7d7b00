// The cell is cut into parts, and the site nearest each part's centre is its champion. Champions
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
        champions.resize(parts.size() * metric.width);
        // A champion needs only to be good, and far from the sites the exact one is slow to find.
        search.nearest(centres.data(), parts.size(), 1, 1e-3, INF, distances.data(), ids.data(),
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
    std::vector<Cell> parts;
    std::vector<double> champions;
    std::vector<char> has_champion;
    Decoded record;

    const double* champion(int part) const { return &champions[size_t(part) * metric.width]; }

    void cut_up(const Cell& part, int levels) {
        int axis = 0;
        double cut = 0;
        if (!levels || !choose_cut(metric, part, axis, cut)) return parts.push_back(part);
        for (int side = 0; side < 2; side++) cut_up(part.half(axis, cut, side), levels - 1);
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
        auto row = [&](int j) { return &leaf.rows[size_t(j) * metric.width]; };
        std::vector<int> list{count}, beaten;
        for (int j = 0; j < count; j++) {
            if (take_all || cell.holds(row(j) + metric.place_at)) found.add(leaf.ids[j], row(j));
            else list.push_back(j);
        }
        for (size_t i = 0; i < undecided.size() && list.size() > 1; i++) {
            int part = undecided[i];
            std::copy_n(champion(part), metric.width, row(count));
            sieve.load_sites(parts[part], {leaf.rows.data(), metric.width, list.data(), int(list.size())}, 1);
            if (has_champion[part]) sieve.strike(0, factor);
            beaten.assign(1, count);
            for (size_t j = 1; j < list.size(); j++) {
                if (sieve.is_open(int(j))) found.add(leaf.ids[list[j]], row(list[j]));
                else beaten.push_back(list[j]);
            }
            list.swap(beaten);
        }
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
