// Top-down: each cell narrows its parent's candidates exactly, and becomes a leaf once they thin
// to the cap. Eps is spent only there.
#include "construct/diagram.hpp"

#include "construct/candidates.hpp"
#include "construct/outer_cluster.hpp"

namespace annstore {
namespace {

struct Budget {
    int64_t work, witnesses;
};

void refuse_if_complete(const DiagramSettings& settings, const char* reason) {
    if (settings.complete) throw Refused(reason);
}

class Subdivider {
public:
    Subdivider(const Metric& metric, Host& host, const Candidates& candidates,
               const DiagramSettings& settings, double eps, Budget& budget)
        : metric(metric),
          host(host),
          candidates(candidates),
          settings(settings),
          eps(eps),
          budget(budget),
          thinner(metric, host, candidates.rows.data(), candidates.count()),
          levels(thinning_levels(metric.dim, eps)) {
        smooth = settings.convexify == CONVEXIFY_NEVER || eps == 0 ? nullptr
                                                                   : dynamic_cast<const Scaling*>(&metric);
        if (smooth && !(smooth->curvature(row(0), 1, 1) < INF)) smooth = nullptr;
        is_forced = smooth && settings.convexify == CONVEXIFY_ALWAYS;
    }

    DiagramPart build(const Cell& cell, Records& out) {
        Sites inside, outside;
        for (int site = 0; site < candidates.count(); site++)
            (cell.holds(place(site)) ? inside : outside).push_back(site);
        int root = grow(cell, std::move(inside), std::move(outside),
                        {0, 0, SIZE_MAX, budget.work, budget.witnesses});
        budget.work -= thinner.work(), budget.witnesses -= witnesses;
        return tree.write(root, metric.dim, out,
                          [&](int content) { return write_leaf(leaves[content], out); });
    }

private:
    // No sites: a search leaf.
    struct Content {
        Sites sites;
        int plain = 0;
        TangentPlanes planes;
    };
    // What the cells above have seen.
    struct History {
        int empty_levels = 0, stalled_levels = 0;
        size_t candidates = SIZE_MAX;
        int64_t work_limit, witness_limit;  // totals at which the cell's share of the budget is spent
    };
    static constexpr size_t MAX_PLANES = 256, MAX_CONVEXIFIED = 1024, MAX_OVERSIZE_NUMBERS = 1 << 18;

    const Metric& metric;
    Host& host;
    const Candidates& candidates;
    const DiagramSettings& settings;
    const double eps;
    Budget& budget;
    Thinner thinner;
    const int levels;
    const Scaling* smooth;
    bool is_forced;
    int64_t witnesses = 0;
    CellTree tree;
    std::vector<Content> leaves;

    const double* row(int site) const { return &candidates.rows[size_t(site) * metric.width]; }
    const double* place(int site) const { return row(site) + metric.place_at; }

    int grow(const Cell& cell, Sites inside, Sites outside, History history) {
        if (thinner.work() > history.work_limit) return search_leaf("more work than its budget");
        if (witnesses > history.witness_limit) return search_leaf("more space than its budget");
        thinner.narrow(cell, inside, outside);
        size_t count = inside.size() + outside.size();
        history.empty_levels = inside.empty() ? history.empty_levels + 1 : 0;
        history.stalled_levels =
            inside.empty() && count == history.candidates ? history.stalled_levels + 1 : 0;
        history.candidates = count;

        // Sites at one place can never be told apart by a cut, so they do not count against the cap.
        auto is_with_first = [&](int site) {
            return std::equal(place(site), place(site) + cell.dim, place(inside[0]));
        };
        size_t inseparable = std::all_of(inside.begin(), inside.end(), is_with_first) ? inside.size() : 0;
        size_t max_oversize = MAX_OVERSIZE_NUMBERS / metric.stored, cap = settings.leaf_cap;
        if (inside.empty()) cap = least(2 * cap, MAX_PLANES);  // seldom queried, and the costliest to split
        if (inseparable > cap / 2) cap += inseparable;
        int axis = 0;
        double cut = 0;
        bool is_last = !choose_cut(metric, cell, axis, cut) || history.stalled_levels > 6 * cell.dim ||
                       cap > max_oversize;
        Content content;
        // Neighbours take the rest of the cap, and more of it in more dimensions.
        size_t max_inside = is_forced ? 2 : cap * 3 / (cell.dim <= 2 ? 4 : cell.dim == 3 ? 6 : 10);
        bool may_fit = is_last || inseparable || inside.size() <= max_inside;
        if (may_fit && fill_leaf(cell, inside, outside, is_last ? max_oversize : cap, content)) {
            host.finished += inside.size();
            return add_leaf(std::move(content));
        }
        if (is_last)
            return search_leaf("a leaf too large to store, as many sites are equally near some points");
        if (history.empty_levels > settings.empty_levels) return search_leaf("cells far from every site");

        // The fuller half goes last and takes over the list, so that deep paths hold no copies of it.
        Sites halves[2];
        divide(inside, axis, cut, halves);
        int fuller = halves[1].size() > halves[0].size(), child[2];
        double share = inside.empty() ? 0.5 : 1.0 * halves[!fuller].size() / inside.size();
        inside = Sites();
        Sites around = joined(outside, halves[fuller]);
        outside = joined(outside, halves[!fuller]);
        child[!fuller] = grow(cell.half(axis, cut, !fuller), std::move(halves[!fuller]), std::move(around),
                              with_share(history, share));
        child[fuller] =
            grow(cell.half(axis, cut, fuller), std::move(halves[fuller]), std::move(outside), history);
        return merge(child[0], child[1]) ? child[0] : tree.add_split(axis, cut, child[0], child[1]);
    }

    // One hard spot must not starve the other cells. What a cell does not use passes on to them.
    History with_share(History history, double share) const {
        if (settings.complete) return history;
        share += 0.25;
        history.work_limit = thinner.work() + int64_t(share * (history.work_limit - thinner.work()));
        history.witness_limit = witnesses + int64_t(share * (history.witness_limit - witnesses));
        return history;
    }

    void divide(const Sites& sites, int axis, double cut, Sites* halves) const {
        for (int side = 0; side < 2; side++) halves[side].resize(sites.size());
        int *low = halves[0].data(), *high = halves[1].data();
        for (int site : sites) {
            bool is_high = place(site)[axis] >= cut;
            *low = *high = site;
            low += !is_high, high += is_high;
        }
        halves[0].resize(low - halves[0].data()), halves[1].resize(high - halves[1].data());
    }

    static Sites joined(const Sites& first, const Sites& second) {
        Sites both(first.size() + second.size());
        std::copy(second.begin(), second.end(), std::copy(first.begin(), first.end(), both.begin()));
        return both;
    }

    bool fill_leaf(const Cell& cell, const Sites& inside, const Sites& outside, size_t cap,
                   Content& content) {
        double factor = metric.key_factor(1 + eps);
        if (!thinner.thin(cell, inside, outside, factor, levels, cap, content.sites)) return false;
        content.plain = int(content.sites.size());
        if (!smooth || cell.is_outside() || outside.size() > MAX_CONVEXIFIED) return true;
        if (!is_forced && (metric.site_cost < 3 || 2 * inside.size() > content.sites.size())) return true;

        // The near and the far sites are each served within 1 + eps, so the better answer is too.
        OuterCluster cluster(*smooth, candidates.rows.data(), cell, outside);
        Content convexified;
        if (cluster.far.empty()) return true;
        if (!is_forced &&
            cluster.expected_planes(eps) > (content.plain - int(cluster.near.size())) * metric.site_cost / 4)
            return true;
        if (!thinner.thin(cell, inside, cluster.near, factor, levels, cap, convexified.sites)) return true;
        convexified.plain = int(convexified.sites.size());
        double saving = (content.plain - convexified.plain - 1) * metric.site_cost;
        size_t max_planes = is_forced ? MAX_PLANES : size_t(clamped<double>(saving / 2, 0, MAX_PLANES));
        if (max_planes && cluster.convexify(host, eps, max_planes, convexified.sites, convexified.planes))
            content = std::move(convexified);
        return true;
    }

    int add_leaf(Content content) {
        witnesses += content.sites.size() + content.planes.count() / 4;
        std::sort(content.sites.begin(), content.sites.begin() + content.plain);
        leaves.push_back(std::move(content));
        return tree.add_leaf(int(leaves.size()) - 1);
    }

    int search_leaf(const char* reason) {
        refuse_if_complete(settings, reason);
        return add_leaf({});
    }

    // Makes the first of two sibling leaves serve for both, if their witnesses together fit the cap.
    bool merge(int first, int second) {
        if (is_forced || tree.content_of(first) < 0 || tree.content_of(second) < 0) return false;
        Content &a = leaves[tree.content_of(first)], &b = leaves[tree.content_of(second)];
        if (a.planes.count() || b.planes.count() || a.sites.empty() != b.sites.empty()) return false;
        Sites both;
        std::set_union(a.sites.begin(), a.sites.end(), b.sites.begin(), b.sites.end(),
                       std::back_inserter(both));
        if (both.size() > size_t(settings.leaf_cap)) return false;
        witnesses -= a.sites.size() + b.sites.size() - both.size();
        a.plain = int(both.size());
        a.sites = std::move(both);
        b = {};
        return true;
    }

    DiagramPart write_leaf(Content& content, Records& out) const {
        if (content.sites.empty()) return {};
        LeafRecord leaf{{}, {}, content.plain, std::move(content.planes)};
        leaf.rows.resize(content.sites.size() * metric.width);
        for (int site : content.sites) {
            copy_numbers(row(site), metric.width, &leaf.rows[leaf.ids.size() * metric.width]);
            leaf.ids.push_back(candidates.ids[site]);
        }
        content = {};
        return {out.add(CELL_LEAF, leaf, shape_of(metric)),
                0,
                1,
                0,
                leaf.plain + leaf.planes.count(),
                leaf.count(),
                leaf.planes.count() > 0};
    }
};

// Halves a region until its candidates fit in memory.
struct RegionBuilder {
    std::shared_ptr<Metric> metric;
    Host& host;
    const Segment& segment;
    const DiagramSettings& settings;
    Records& out;
    Budget budget{settings.base_work, settings.base_witnesses};
    int overflows_left = 256;
    CellTree tree{};
    std::vector<DiagramPart> parts{};

    int add(DiagramPart part) {
        parts.push_back(part);
        return tree.add_leaf(int(parts.size()) - 1);
    }

    // Whether the cell is so much larger than the crowd that made its parent overflow, and so near it,
    // that it would overflow too. Between a far outlier and the rest there are hundreds of such cells.
    static bool dwarfs(const Cell& cell, const std::vector<double>& crowd) {
        double longest = 0, farthest = 0;
        for (size_t at = 0; at < crowd.size(); at++) {
            size_t k = at % cell.dim;
            longest = greatest(longest, cell.high[k] - cell.low[k]);
            farthest =
                greatest(farthest, std::abs(crowd[at] - clamped(crowd[at], cell.low[k], cell.high[k])) +
                                       std::abs(crowd[at] - crowd[k]));
        }
        return farthest > 0 && longest > 16 * farthest;
    }

    // Far from the sites nearly all of them tie, so there the walk spends a third of eps.
    int grow(const Cell& cell, bool is_remote, std::vector<double> crowd) {
        if (!dwarfs(cell, crowd)) {
            double spent = is_remote && !settings.take_all ? std::cbrt(1 + settings.eps) : 1;
            Candidates candidates;
            if (gather_candidates(metric, host, segment, cell, metric->key_factor(spent), settings.take_all,
                                  settings.eps == 0, settings.max_candidates, candidates)) {
                budget.work += settings.work_each * candidates.count();
                budget.witnesses += settings.witnesses_each * candidates.count();
                double left = spent == 1 ? settings.eps : greatest((1 + settings.eps) / spent - 1, 0.0);
                return add(Subdivider(*metric, host, candidates, settings, left, budget).build(cell, out));
            }
            overflows_left--;
            crowd.clear();
            for (size_t third = 1; third <= 2 && !cell.is_outside(); third++) {
                const double* place =
                    &candidates.rows[candidates.count() * third / 3 * metric->width + metric->place_at];
                crowd.insert(crowd.end(), place, place + cell.dim);
            }
        }
        int axis = 0;
        double cut = 0;
        if (overflows_left < 0 || !choose_cut(*metric, cell, axis, cut)) {
            refuse_if_complete(settings, "more memory than its budget");
            return add({});
        }
        int low = grow(cell.half(axis, cut, 0), true, crowd),
            high = grow(cell.half(axis, cut, 1), true, crowd);
        return tree.add_split(axis, cut, low, high);
    }
};

}  // namespace

DiagramPart build_region(std::shared_ptr<Metric> metric, Host& host, const Segment& segment, const Cell& cell,
                         const DiagramSettings& settings, Records& out) {
    RegionBuilder builder{metric, host, segment, settings, out};
    int root = builder.grow(cell, cell.is_outside(), {});
    return builder.tree.write(root, cell.dim, out, [&](int part) { return builder.parts[part]; });
}

DiagramPart join_regions(int dim, const std::vector<int>& axes, const std::vector<double>& cuts,
                         const std::vector<DiagramPart>& regions, Records& out) {
    CellTree tree;
    // A region with no leaves is one that no point reaches.
    std::function<int(size_t)> add = [&](size_t at) {
        if (at >= cuts.size())
            return regions[at - cuts.size()].leaves ? tree.add_leaf(int(at - cuts.size())) : -1;
        int low = add(2 * at + 1), high = add(2 * at + 2);
        return low < 0 ? high : high < 0 ? low : tree.add_split(axes[at], cuts[at], low, high);
    };
    return tree.write(add(0), dim, out, [&](int region) { return regions[region]; });
}

}  // namespace annstore
