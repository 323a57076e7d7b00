#include "construct/thinning.hpp"

#include <numeric>

namespace annstore {

// Longer lists are first cut down in blocks, which bounds the memory that models take.
static size_t max_modelled(const Cell& cell) { return (size_t(1) << 19) / cell.corners(); }

Sites Thinner::sampled_champions(const Cell& cell, const Sites& inside, const Sites& outside) {
    size_t total = inside.size() + outside.size(), step = 1 + total / greatest<size_t>(64, total / 16);
    step = greatest(step, 1 + total / max_modelled(cell));
    list.clear();
    for (size_t i = 0; i < total; i += step)
        list.push_back(i < inside.size() ? inside[i] : outside[i - inside.size()]);
    load_list(cell, 0);
    Sites champions;
    for (int view = sieve.views() - 1; view >= 0; view--) {
        int site = list[sieve.champion(view, int(list.size()))];
        if (std::find(champions.begin(), champions.end(), site) == champions.end()) champions.push_back(site);
    }
    return champions;
}

void Thinner::strike_in_blocks(const Cell& cell, const Sites& strikers, double key_factor, Sites& sites) {
    constexpr size_t BLOCK = 256;
    size_t survivors = 0;
    for (size_t first = 0; first < sites.size(); first += BLOCK) {
        list = strikers;
        list.insert(list.end(), sites.begin() + first, sites.begin() + least(first + BLOCK, sites.size()));
        load_list(cell, int(strikers.size()));
        for (size_t i = 0; i < strikers.size() && sieve.remaining(); i++) sieve.strike(int(i), key_factor);
        sieve.for_each_open([&](int j) { sites[survivors++] = list[j]; });
    }
    sites.resize(survivors);
}

void Thinner::narrow(const Cell& cell, const Sites& inside, Sites& outside) {
    if (!outside.empty()) strike_in_blocks(cell, sampled_champions(cell, inside, outside), 1, outside);
}

void Thinner::keep(int site) {
    if (!is_kept[site]) kept.push_back(site);
    is_kept[site] = true;
}

bool Thinner::thin(const Cell& cell, const Sites& inside, const Sites& outside, double key_factor, int levels,
                   size_t cap, Sites& witnesses) {
    factor = key_factor, capacity = cap;
    if (spare_lists.size() <= size_t(levels)) spare_lists.resize(levels + 1);
    for (int site : inside) keep(site);
    Sites open = outside;
    for (int round = 0; round < 2 && open.size() > max_modelled(cell); round++) {
        Sites champions = sampled_champions(cell, {}, open);
        for (int site : champions) keep(site);
        strike_in_blocks(cell, champions, factor, open);
    }
    list = kept;
    for (int site : open)
        if (!is_kept[site]) list.push_back(site);
    bool fits = open.size() <= max_modelled(cell) && cover(cell, int(kept.size()), levels);
    for (int site : kept) is_kept[site] = false;
    witnesses = std::move(kept);
    kept.clear();
    return fits;
}

// `list` holds kept sites and then, from `first_open`, those that still need a proof on this part.
// Eps is spent only against kept sites, which stay, so errors never compound.
bool Thinner::cover(const Cell& cell, int first_open, int levels) {
    int count = int(list.size());
    if (first_open == count) return kept.size() <= capacity;
    load_list(cell, first_open);
    if (count > 3 * first_open + 32) sieve.strike_by_champions(count);
    sieve.strike_by_all(first_open, factor);

    size_t kept_before = kept.size();
    int axis = 0;
    double cut = 0;
    bool can_split = levels > 0 && choose_cut(metric, cell, axis, cut);
    newly_kept.clear();
    auto keep_open = [&](int j) {
        keep(list[j]);
        newly_kept.push_back(j);
        sieve.close(j);
        sieve.strike(j, factor);
    };
    // A site that beats the kept ones by most of eps somewhere is kept at once. That spaces the
    // witnesses out, and leaves the others enough slack to be dropped on parts of bounded size.
    double eagerness = 1 + 0.7 * (sieve.in_model_units(factor) - 1);
    for (int view = sieve.views() - 1; view >= 0 && sieve.remaining(); view--) {
        const double* values = sieve.view(view);
        double best_kept = sieve.lowest(values, first_open);
        for (int j : newly_kept) best_kept = least(best_kept, values[j]);
        if (sieve.is_any_open_below(values, best_kept / eagerness)) keep_open(sieve.lowest_open(values));
    }
    while (!can_split && sieve.remaining() && kept.size() <= capacity)
        keep_open(sieve.lowest_open(sieve.view(sieve.views() - 1)));
    if (kept.size() > capacity) return false;
    if (!sieve.remaining()) return true;

    // The halves need only the open sites, and the kept ones that might still win here.
    Sites& needed = spare_lists[levels];
    needed.clear();
    sieve.for_each_open([&](int j) { needed.push_back(list[j]), sieve.close(j); });
    size_t open_count = needed.size();
    sieve.reopen(0, first_open);
    if (first_open > 24) sieve.strike_by_champions(first_open);
    sieve.for_each_open([&](int j) { needed.push_back(list[j]); });
    for (int side = 0; side < 2; side++) {
        list.assign(needed.begin() + open_count, needed.end());
        list.insert(list.end(), kept.begin() + kept_before, kept.end());
        int kept_here = int(list.size());
        for (size_t j = 0; j < open_count; j++)
            if (!is_kept[needed[j]]) list.push_back(needed[j]);
        if (!cover(cell.half(axis, cut, side), kept_here, levels - 1)) return false;
    }
    return true;
}

int thinning_levels(int dim, double eps) {
    int rounds = eps < 1e-6 ? 2 : clamped(int(std::lround(0.4 + std::log2(1 / eps) * 0.6)), 2, 8);
    return least((rounds - (dim > 3)) * dim, 21);
}

std::vector<int> thin_one_cell(const Metric& metric, Host& host, const double* rows, int count,
                               const Cell& cell, double eps, bool pairwise) {
    Sites all(count), witnesses;
    std::iota(all.begin(), all.end(), 0);
    Thinner thinner(metric, host, rows, count);
    if (!thinner.thin(cell, {}, all, metric.key_factor(1 + eps),
                      pairwise ? 0 : thinning_levels(cell.dim, eps), count, witnesses))
        throw Refused("too many sites to thin in one cell; the limit is " +
                      std::to_string(max_modelled(cell)));
    return witnesses;
}

}  // namespace annstore
