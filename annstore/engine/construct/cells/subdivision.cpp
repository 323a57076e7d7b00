// Top-down: each cell narrows its parent's candidates exactly, and becomes a leaf once they thin
// to the cap. Eps is spent only there. policy.hpp chooses when to try a leaf, and when to give up.
#include "construct/cells/subdivision.hpp"

#include "construct/cells/cell_leaves.hpp"
#include "construct/cells/enclave.hpp"
#include "construct/cells/halving.hpp"
#include "construct/cells/policy.hpp"

namespace annstore {
namespace {

// A cell that is still to do.
struct Task {
    Cell cell;
    SiteList inside;   // the candidates that lie in it
    SiteList outside;  // and the others
    Budget limit;      // the totals at which its share of the budget is spent
    policy::History history = {};
    std::shared_ptr<const Enclave> enclave = {};  // whose sides are still to be cut along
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
               const DiagramSettings& settings, EpsShares shares)
        : geometry(geometry),
          host(host),
          candidates(candidates),
          settings(settings),
          thinner(geometry, host, candidates.table(), candidates.count()),
          maker(geometry, host, candidates, thinner, settings, shares),
          tree(geometry.layout().dim) {}

    Budget spent() const { return {thinner.work() + rim_work, stored_witnesses}; }

    DiagramPart build(const Cell& cell, Budget limit, RecordWriter& out) {
        Task whole{cell, {}, {}, limit};
        for (int site = 0; site < candidates.count(); site++)
            (cell.holds(place(site)) ? whole.inside : whole.outside).push_back(site);
        all_work = limit.work;
        work_of_a_site = policy::work_of_a_site(all_work, whole.inside.size());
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
        thinner.narrow(task.cell, task.inside, task.outside);
        task.history.note_narrowing(task.inside.size(), task.outside.size());
        std::optional<Cut> cut = choose_cut(geometry, task.cell);
        const policy::CellFacts facts = facts_of(task, cut.has_value());
        const policy::Allowance allowance = policy::allowance_for(settings, facts, task.history);
        if (allowance.is_worth_trying) {
            if (std::optional<CellLeaf> leaf = try_leaf(task, facts, allowance)) {
                served_sites += int64_t(task.inside.size());
                host.advance(int64_t(task.inside.size()));
                return add_leaf(std::move(*leaf));
            }
        }
        if (spent().work > task.limit.work) return add_search_leaf(task, "more work than its budget");
        if (!cut || allowance.is_last)
            return add_search_leaf(task,
                                   "a leaf too large to store, as many sites are equally near some points");
        if (policy::is_too_far_from_sites(settings, task.history))
            return add_search_leaf(task, "cells far from every site");
        return halve(task, *cut);
    }

    // None if the cell should be halved instead.
    std::optional<CellLeaf> try_leaf(Task& task, const policy::CellFacts& facts,
                                     policy::Allowance allowance) {
        if (maker.is_exact_worth_trying() && !policy::may_all_tie(settings, task.history, allowance.cap)) {
            if (auto leaf = maker.make_exact(task.cell, task.inside, task.outside, allowance.cap))
                return leaf;
            policy::note_exact_failure(facts, allowance.cap, task.history);
            const Budget left{task.limit.work - spent().work, task.limit.witnesses - spent().witnesses};
            if (policy::should_halve_for_exact_leaf(settings, task.history, allowance, left))
                return std::nullopt;
        }
        return maker.make(task.cell, task.inside, task.outside, allowance.cap);
    }

    std::optional<Cut> side_of_enclave(Task& task) {
        if (!task.enclave && settings.prefers_exact && task.inside.size() >= policy::MIN_ENCLAVE_SITES) {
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
                    policy::share_of(settings, spent(), task.limit, 0)};
        task.cell = task.cell.half(side, !is_beyond_high);
        return {side, std::move(beyond), std::move(task), is_beyond_high};
    }

    policy::CellFacts facts_of(const Task& task, bool can_be_cut) const {
        policy::CellFacts facts{};
        facts.dim = task.cell.dim;
        facts.stored_width = geometry.layout().stored_width;
        facts.inside = task.inside.size();
        facts.is_one_place = share_one_place(task.inside, task.cell.dim);
        facts.is_outside = task.cell.is_outside();
        facts.can_be_cut = can_be_cut;
        facts.always_convexifies = maker.always_convexifies();
        facts.ignores_scale = geometry.layout().ignores_scale;
        return facts;
    }

    bool share_one_place(const SiteList& sites, int dim) const {
        auto is_with_first = [&](int site) {
            return std::equal(place(site), place(site) + dim, place(sites[0]));
        };
        return std::all_of(sites.begin(), sites.end(), is_with_first);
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
            return Task{task.cell.half(cut, is_high), {}, joined(task.outside, others), limit, task.history};
        };
        const double held_back = work_of_a_site * double(more.size());
        const Budget first_limit =
            policy::limit_of_first_half(settings, spent(), task.limit, share, held_back);
        Halves<Task> halves{cut, half(is_first_high, more, first_limit),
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

    bool is_hopeless() const {
        return !settings.is_complete &&
               policy::is_hopeless(spent().work, all_work, served_sites, unserved_sites);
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
                      const DiagramSettings& settings, EpsShares shares, Budget& budget, RecordWriter& out) {
    assert(candidates.count() > 0);
    Subdivider subdivider(geometry, host, candidates, settings, shares);
    DiagramPart part = subdivider.build(cell, budget, out);
    budget.work -= subdivider.spent().work;
    budget.witnesses -= subdivider.spent().witnesses;
    return part;
}

}  // namespace annstore
