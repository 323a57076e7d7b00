// Top-down: each cell narrows its parent's candidates exactly, and becomes a leaf once they thin
// to the cap. Eps is spent only there.
#include "construct/cells/subdivision.hpp"

#include "construct/cells/cell_leaves.hpp"
#include "construct/cells/enclave.hpp"
#include "construct/cells/halving.hpp"

namespace annstore {
namespace {

// A cell that is still to do.
struct Task {
    Cell cell;
    SiteList inside;   // the candidates that lie in it
    SiteList outside;  // and the others
    Budget limit;      // the totals at which its share of the budget is spent
    // What the cells above it have seen.
    int empty_levels = 0;    // halvings since a cell held a site
    int stalled_levels = 0;  // those of them, in a row, that dropped no candidate
    size_t candidates = SIZE_MAX;
    int exact_failures = 0;  // those with few sites of their own whose exact leaf was too large
    std::shared_ptr<const Enclave> enclave = {};  // whose sides are still to be cut along
};

// How large a leaf one cell may become.
struct Allowance {
    size_t cap;
    bool is_worth_trying;
    bool is_last;  // halving it again would not help
    bool is_one_place;
};

SiteList joined(const SiteList& first, const SiteList& second) {
    SiteList both;
    both.reserve(first.size() + second.size());
    both.insert(both.end(), first.begin(), first.end());
    both.insert(both.end(), second.begin(), second.end());
    return both;
}

class Subdivider {
public:
    Subdivider(const Geometry& geometry, Host& host, const DistinctSites& candidates,
               const DiagramSettings& settings)
        : geometry(geometry),
          host(host),
          candidates(candidates),
          settings(settings),
          thinner(geometry, host, candidates.table(), candidates.count()),
          maker(geometry, host, candidates, thinner, settings),
          tree(geometry.layout().dim) {}

    Budget spent() const { return {thinner.work() + rim_work, stored_witnesses}; }

    DiagramPart build(const Cell& cell, Budget limit, RecordWriter& out) {
        Task whole{cell, {}, {}, limit};
        for (int site = 0; site < candidates.count(); site++)
            (cell.holds(place(site)) ? whole.inside : whole.outside).push_back(site);
        constexpr double SHARE_FOR_SITES = 0.75;
        all_work = limit.work;
        work_of_a_site = SHARE_FOR_SITES * double(all_work) / double(whole.inside.size() + 1);
        int root = grow_depth_first(
            std::move(whole), [&](Task& task) { return visit(task); },
            [&](Cut cut, int low, int high) { return join(cut, low, high); });
        DiagramPart part =
            tree.write(root, out, [&](int number) { return maker.write(std::move(leaves[number]), out); });
        part.unserved_sites = unserved_sites;
        return part;
    }

private:
    const Geometry& geometry;
    Host& host;
    const DistinctSites& candidates;
    const DiagramSettings& settings;
    const SiteField place_field = geometry.layout().site_place;
    Thinner thinner;
    LeafMaker maker;
    CellTree tree;
    std::vector<CellLeaf> leaves;
    int64_t stored_witnesses = 0;
    int64_t rim_work = 0;
    int64_t all_work = 0;
    double work_of_a_site = 0;  // that is held back for each that is still to do
    int64_t served_sites = 0;
    int64_t unserved_sites = 0;

    const double* place(int site) const { return candidates.table()[site][place_field]; }

    Outcome<Task> visit(Task& task) {
        if (spent().work > task.limit.work || is_hopeless())
            return add_search_leaf(task, "more work than its budget");
        if (spent().witnesses > task.limit.witnesses)
            return add_search_leaf(task, "more space than its budget");
        if (std::optional<Cut> side = side_of_enclave(task)) return cut_off(task, *side);
        thinner.work_limit = task.limit.work - rim_work;
        narrow(task);
        std::optional<Cut> cut = choose_cut(geometry, task.cell);
        Allowance allowance = allowance_for(task, cut.has_value());
        if (allowance.is_worth_trying) {
            if (std::optional<CellLeaf> leaf = try_leaf(task, allowance)) {
                served_sites += int64_t(task.inside.size());
                host.advance(int64_t(task.inside.size()));
                return add_leaf(std::move(*leaf));
            }
        }
        if (spent().work > task.limit.work) return add_search_leaf(task, "more work than its budget");
        if (!cut || allowance.is_last)
            return add_search_leaf(task,
                                   "a leaf too large to store, as many sites are equally near some points");
        if (task.empty_levels > settings.empty_levels)
            return add_search_leaf(task, "cells far from every site");
        return halve(task, *cut);
    }

    // An exact leaf is worth a few more halvings, while the budget is ample.
    std::optional<CellLeaf> try_leaf(Task& task, Allowance allowance) {
        constexpr int MAX_FAILURES = 6;
        // A box that is the whole domain has hundreds of cells so far off that all their candidates tie.
        const bool may_all_tie =
            settings.is_complete && task.stalled_levels > 0 && task.candidates > allowance.cap;
        if (maker.is_exact_worth_trying() && !may_all_tie) {
            if (auto leaf = maker.make_exact(task.cell, task.inside, task.outside, allowance.cap))
                return leaf;
            task.exact_failures += task.inside.size() <= allowance.cap / 8 || allowance.is_one_place;
            const bool is_ample = task.limit.witnesses - spent().witnesses > int64_t(8 * task.candidates) &&
                                  task.limit.work - spent().work > int64_t(1024 * task.candidates);
            const bool can_halve = !allowance.is_last && task.empty_levels <= settings.empty_levels;
            if (can_halve && is_ample && task.exact_failures <= MAX_FAILURES) return std::nullopt;
        }
        return maker.make(task.cell, task.inside, task.outside, allowance.cap);
    }

    std::optional<Cut> side_of_enclave(Task& task) {
        constexpr size_t MIN_SITES = 512;
        if (!task.enclave && settings.prefers_exact && task.inside.size() >= MIN_SITES) {
            task.enclave = find_enclave(geometry, host, candidates, task.cell, task.inside, task.outside);
            if (task.enclave) rim_work += task.enclave->rim.work;
        }
        std::optional<Cut> side = task.enclave ? task.enclave->side_within(task.cell) : std::nullopt;
        if (!side) task.enclave.reset();
        return side;
    }

    // The half beyond the side needs only the enclave's rim, and the candidates that lie elsewhere.
    Halves<Task> cut_off(Task& task, Cut side) const {
        const Enclave& enclave = *task.enclave;
        const bool is_beyond_high = side.at == enclave.box.high[side.axis];
        Task beyond{task.cell.half(side, is_beyond_high),
                    {},
                    joined(enclave.rim.sites, enclave.others),
                    settings.share_of(spent(), task.limit, 0)};
        task.cell = task.cell.half(side, !is_beyond_high);
        return {side, std::move(beyond), std::move(task), is_beyond_high};
    }

    void narrow(Task& task) {
        thinner.narrow(task.cell, task.inside, task.outside);
        size_t count = task.inside.size() + task.outside.size();
        bool is_empty = task.inside.empty();
        task.empty_levels = is_empty ? task.empty_levels + 1 : 0;
        task.stalled_levels = is_empty && count == task.candidates ? task.stalled_levels + 1 : 0;
        task.candidates = count;
    }

    Allowance allowance_for(const Task& task, bool can_be_cut) const {
        constexpr size_t MAX_LEAF_NUMBERS = 1 << 18;
        const int dim = task.cell.dim;
        const size_t largest_cap = MAX_LEAF_NUMBERS / geometry.layout().stored_width;
        size_t cap = settings.leaf_cap;
        if (task.inside.empty())
            cap = least((dim <= 2 ? 2 : 4) * cap, MAX_PLANES);  // seldom queried, and the costliest to split
        // Sites at one place can never be told apart by a cut, so they do not count against the cap.
        bool is_one_place = share_one_place(task.inside, dim);
        if (is_one_place && task.inside.size() > cap / 2) cap += task.inside.size();

        if (!can_be_cut || task.stalled_levels > 6 * dim || cap > largest_cap)
            return {largest_cap, true, true, is_one_place};
        const bool may_fit = task.inside.size() <= max_inside(cap, dim) && is_likely_to_thin(task, cap);
        return {cap, may_fit || (is_one_place && !task.inside.empty()), false, is_one_place};
    }

    // A failure costs more than a success. Where halving no longer helps, it is tried all the same.
    bool is_likely_to_thin(const Task& task, size_t cap) const {
        const int dim = task.cell.dim;
        if (task.cell.is_outside() || task.empty_levels > 2 * dim) return true;
        if (task.inside.empty()) return dim <= 2 || task.candidates <= cap * (dim > 3 ? 3 : 8);
        return task.candidates <= cap * (dim > 3 ? 3 : 5) || (dim <= 2 && task.inside.size() <= cap / 8);
    }

    bool share_one_place(const SiteList& sites, int dim) const {
        auto is_with_first = [&](int site) {
            return std::equal(place(site), place(site) + dim, place(sites[0]));
        };
        return std::all_of(sites.begin(), sites.end(), is_with_first);
    }

    // Neighbours take the rest of the cap, and more of it in more dimensions.
    size_t max_inside(size_t cap, int dim) const {
        if (maker.always_convexifies()) return 2;
        if (dim <= 2) return cap * 3 / 4;
        return dim == 3 ? cap / 2 : cap * 3 / 10;
    }

    // The fuller half goes second, with whatever budget the first has left.
    Halves<Task> halve(Task& task, Cut cut) const {
        SiteList sides[2];
        sort_to_sides(task.inside, cut, sides);
        bool is_first_high = sides[1].size() <= sides[0].size();
        SiteList& fewer = sides[is_first_high];
        SiteList& more = sides[!is_first_high];
        double share = task.inside.empty() ? 0.5 : double(fewer.size()) / double(task.inside.size());
        auto half = [&](bool is_high, const SiteList& others, Budget limit) {
            return Task{task.cell.half(cut, is_high),
                        {},
                        joined(task.outside, others),
                        limit,
                        task.empty_levels,
                        task.stalled_levels,
                        task.candidates,
                        task.exact_failures};
        };
        Halves<Task> halves{cut, half(is_first_high, more, limit_before(more.size(), task.limit, share)),
                            half(!is_first_high, fewer, task.limit), is_first_high};
        halves.first.inside = std::move(fewer);
        halves.second.inside = std::move(more);
        return halves;
    }

    void sort_to_sides(const SiteList& sites, Cut cut, SiteList* sides) const {
        sides[0].resize(sites.size());
        sides[1].resize(sites.size());
        int* low = sides[0].data();
        int* high = sides[1].data();
        for (int site : sites) {
            bool is_high = place(site)[cut.axis] >= cut.at;
            *low = site;
            *high = site;
            low += !is_high;
            high += is_high;
        }
        sides[0].resize(low - sides[0].data());
        sides[1].resize(high - sides[1].data());
    }

    // The limit for a cell that goes before one with that many sites. Where work is short, cells without
    // sites get only what those with sites can spare.
    Budget limit_before(size_t later_sites, Budget limit, double share_of_sites) const {
        Budget own = settings.share_of(spent(), limit, share_of_sites);
        if (settings.is_complete || !later_sites) return own;
        const double spare = double(limit.work - spent().work) - work_of_a_site * double(later_sites);
        const double fair = double(limit.work - spent().work) * share_of_sites;
        own.work = least(own.work, spent().work + int64_t(greatest(spare, fair)));
        return own;
    }

    // With a quarter of the work done, the search leaves hold most of the sites so far.
    bool is_hopeless() const {
        return !settings.is_complete && 4 * spent().work > all_work && unserved_sites > 2 * served_sites + 64;
    }

    int add_leaf(CellLeaf leaf) {
        stored_witnesses += leaf.cost();
        leaves.push_back(std::move(leaf));
        return tree.add_leaf(int(leaves.size()) - 1);
    }

    int add_search_leaf(const Task& task, const char* need) {
        settings.allow_search_leaf(need);
        unserved_sites += int64_t(task.inside.size());
        return add_leaf({});
    }

    // Two small leaves become one again.
    int join(Cut cut, int low, int high) {
        if (tree.leaf_at(low) < 0 || tree.leaf_at(high) < 0) return tree.add_split(cut, low, high);
        CellLeaf& a = leaves[tree.leaf_at(low)];
        CellLeaf& b = leaves[tree.leaf_at(high)];
        std::optional<CellLeaf> both = maker.merge(a, b, settings.leaf_cap);
        if (!both) return tree.add_split(cut, low, high);
        stored_witnesses += both->cost() - a.cost() - b.cost();
        a = std::move(*both);
        b = {};
        return low;
    }
};

}  // namespace

DiagramPart subdivide(const Geometry& geometry, Host& host, const DistinctSites& candidates, const Cell& cell,
                      const DiagramSettings& settings, Budget& budget, RecordWriter& out) {
    assert(candidates.count() > 0);
    Subdivider subdivider(geometry, host, candidates, settings);
    DiagramPart part = subdivider.build(cell, budget, out);
    budget.work -= subdivider.spent().work;
    budget.witnesses -= subdivider.spent().witnesses;
    return part;
}

}  // namespace annstore
