#include "construct/cells/thinning.hpp"

#include <numeric>

#include "construct/cells/halving.hpp"
#include "construct/cells/policy.hpp"

namespace annstore {

SiteList Thinner::sampled_champions(const Cell& cell, const SiteList& inside, const SiteList& outside) {
    size_t total = inside.size() + outside.size();
    size_t sample = policy::champion_sample(total, cell.corners());
    list.clear();
    for (size_t i = 0; i < total; i += 1 + total / sample)
        list.push_back(i < inside.size() ? inside[i] : outside[i - inside.size()]);
    load_list(cell, 0);
    SiteList champions;
    champions.reserve(sieve.rankings());
    for (int index = sieve.rankings() - 1; index >= 0; index--) {
        int site = list[sieve.champion(sieve.ranking(index), int(list.size()))];
        if (std::find(champions.begin(), champions.end(), site) == champions.end()) champions.push_back(site);
    }
    return champions;
}

void Thinner::drop_in_blocks(const Cell& cell, const SiteList& winners, double factor, SiteList& others) {
    constexpr size_t BLOCK = policy::THINNING_BLOCK;
    size_t survivors = 0;
    for (size_t first = 0; first < others.size(); first += BLOCK) {
        list = winners;
        list.insert(list.end(), others.data() + first, others.data() + least(first + BLOCK, others.size()));
        const int count = int(winners.size());
        sieve.load(cell, {sites, list.data(), int(list.size()), count}, count);
        for (size_t i = 0; i < winners.size() && sieve.open_count(); i++)
            sieve.drop_beaten_by(int(i), factor);
        sieve.for_each_open([&](int j) { others[survivors++] = list[j]; });
    }
    others.resize(survivors);
}

void Thinner::narrow(const Cell& cell, const SiteList& inside, SiteList& outside) {
    if (outside.empty()) return;
    drop_in_blocks(cell, sampled_champions(cell, inside, outside), 1, outside);
    assert(!inside.empty() || !outside.empty());
}

void Thinner::keep(int site) {
    if (!is_witness[site]) witnesses.push_back(site);
    is_witness[site] = true;
}

std::optional<SiteList> Thinner::thin(const Cell& cell, const SiteList& inside, const SiteList& outside,
                                      const Thinning& how) {
    assert(witnesses.empty());
    goal = how;
    if (lists_by_level.size() <= size_t(goal.levels)) lists_by_level.resize(goal.levels + 1);
    for (int site : inside) keep(site);
    SiteList open = outside;
    const size_t max_modelled = policy::max_modelled(cell.corners());
    for (int round = 0; round < policy::MAX_SHORTENINGS && open.size() > max_modelled; round++) {
        SiteList champions = sampled_champions(cell, {}, open);
        for (int site : champions) keep(site);
        drop_in_blocks(cell, champions, goal.factor, open);
    }
    list = witnesses;
    for (int site : open)
        if (!is_witness[site]) list.push_back(site);
    bool fits = open.size() <= max_modelled && prove(cell, int(witnesses.size()), goal.levels);

    std::optional<SiteList> result;
    if (fits) result = witnesses;
    for (int site : witnesses) is_witness[site] = false;
    witnesses.clear();
    return result;
}

void Thinner::keep_open(int j) {
    keep(list[j]);
    new_witnesses.push_back(j);
    sieve.close(j);
    sieve.drop_beaten_by(j, goal.factor);
}

// A site that beats the witnesses by most of eps somewhere is kept at once. Keeping needs no proof.
void Thinner::keep_clear_winners(int first_open) {
    double clear_factor = 1 + policy::CLEAR_WIN * (sieve.in_ranking_units(goal.factor) - 1);
    new_witnesses.clear();
    for (int index = sieve.rankings() - 1; index >= 0 && sieve.open_count(); index--) {
        const double* values = sieve.ranking(index);
        double best = first_open ? values[sieve.champion(values, first_open)] : INF;
        for (int j : new_witnesses) best = least(best, values[j]);
        const int j = sieve.open_champion(values, best / clear_factor);
        if (j >= 0 && values[j] < best / clear_factor) keep_open(j);
    }
}

// The lowest go first, since they drop the most.
void Thinner::keep_the_rest() {
    const double* values = sieve.ranking(sieve.rankings() - 1);
    by_rank.clear();
    sieve.for_each_open([&](int j) { by_rank.emplace_back(values[j] < INF ? values[j] : INF, j); });
    std::sort(by_rank.begin(), by_rank.end());
    for (auto [_, j] : by_rank)
        if (sieve.is_open(j) && !is_over_limits()) keep_open(j);
}

// `list` holds witnesses and then, from `first_open`, the sites that still need a proof on this part.
// Eps is spent only against witnesses, which stay, so errors never compound.
bool Thinner::prove(const Cell& cell, int first_open, int levels) {
    const int count = int(list.size());
    if (first_open == count) return witnesses.size() <= goal.max_witnesses;
    load_list(cell, first_open);
    if (policy::should_narrow_first(count, first_open)) sieve.drop_beaten_by_champions(count);
    sieve.drop_beaten_by_any(first_open, goal.factor);

    const size_t old_witnesses = witnesses.size();
    keep_clear_winners(first_open);
    std::optional<Cut> cut;
    if (levels > 0 && sieve.open_count()) cut = choose_cut(modeller, cell);
    if (!cut && sieve.open_count()) keep_the_rest();
    if (is_over_limits()) return false;
    return !cut || prove_on_halves(cell, *cut, first_open, old_witnesses, levels);
}

// The halves need only the open sites, and the witnesses that might still win here.
bool Thinner::prove_on_halves(const Cell& cell, Cut cut, int first_open, size_t old_witnesses, int levels) {
    SiteList& needed = lists_by_level[levels];
    needed.clear();
    sieve.for_each_open([&](int j) { needed.push_back(list[j]); });
    const size_t open_count = needed.size();
    sieve.open_only(0, first_open);
    if (first_open > policy::MAX_UNNARROWED_WITNESSES) sieve.drop_beaten_by_champions(first_open);
    sieve.for_each_open([&](int j) { needed.push_back(list[j]); });

    for (bool is_high : {false, true}) {
        list.assign(needed.data() + open_count, needed.data() + needed.size());
        list.insert(list.end(), witnesses.data() + old_witnesses, witnesses.data() + witnesses.size());
        int listed_witnesses = int(list.size());
        for (size_t j = 0; j < open_count; j++)
            if (!is_witness[needed[j]]) list.push_back(needed[j]);
        if (!prove(cell.half(cut, is_high), listed_witnesses, levels - 1)) return false;
    }
    return true;
}

SiteList thin_one_cell(const Geometry& geometry, Host& host, SiteTable sites, int count, const Cell& cell,
                       double eps, bool is_pairwise) {
    SiteList all(count);
    std::iota(all.begin(), all.end(), 0);
    Thinning how{1 + eps, is_pairwise ? 0 : policy::thinning_levels(cell.dim, eps), all.size()};
    std::optional<SiteList> witnesses = Thinner(geometry, host, sites, count).thin(cell, {}, all, how);
    if (!witnesses)
        throw Refused("too many sites to thin in one cell; the limit is " +
                      std::to_string(policy::max_modelled(cell.corners())));
    return *witnesses;
}

}  // namespace annstore
