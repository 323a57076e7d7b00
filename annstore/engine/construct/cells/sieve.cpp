#include "construct/cells/sieve.hpp"

namespace annstore {

void Sieve::load(const Cell& cell, const Selection& sites, int first_open) {
    constexpr int OVERHEAD = 16;  // in sites
    modeller.model(cell, sites, models);
    assert(models.count == sites.count && models.corners == cell.corners());
    open.resize((sites.count + 63) / 64);
    open_only(first_open, sites.count);
    has_sums = false;
    has_corners = !models.is_separable;
    terms = models.is_separable ? models.axes + 1 : models.corners;
    const int with_uppers = least(sites.winners, sites.count);
    const int64_t cost = (int64_t(sites.count + OVERHEAD) * (terms + modeller.cost_of_a_term()) +
                          int64_t(with_uppers) * terms * (modeller.cost_of_a_term() - 1));
    work_done += cost;
    host.tick(cost / 16);
}

void Sieve::open_only(int begin, int end) {
    assert(0 <= begin && begin <= end && end <= models.count);
    for (size_t word = 0; word < open.size(); word++) {
        int first = int(word) * 64;
        open[word] = low_bits(greatest(end - first, 0)) & ~low_bits(greatest(begin - first, 0));
    }
    remaining = end - begin;
}

void Sieve::close(int j) {
    uint64_t bit = uint64_t(1) << j % 64;
    assert(open[j / 64] & bit);
    open[j / 64] &= ~bit;
    remaining--;
}

void Sieve::drop_beaten_by(int winner, double factor) {
    assert(winner < models.count && factor >= 1);
    remaining -=
        loops.drop_beaten_by(models, winner, in_units(models.units, factor * strictness), open.data());
    work_done += int64_t(models.count) * terms / 4;
}

void Sieve::drop_beaten_by_any(int winners, double factor) {
    assert(winners <= models.count && factor >= 1);
    work_done += int64_t(remaining) * winners * terms / 8;
    remaining -=
        loops.drop_beaten_by_any(models, winners, in_units(models.units, factor * strictness), open.data());
}

void Sieve::drop_beaten_by_champions(int end) {
    int used[MAX_CORNERS + 1];
    int used_count = 0;
    for (int index = rankings() - 1; index >= 0 && end && remaining; index--) {
        int winner = champion(ranking(index), end);
        if (std::find(used, used + used_count, winner) != used + used_count) continue;
        used[used_count++] = winner;
        drop_beaten_by(winner, 1);
    }
}

const double* Sieve::ranking(int index) {
    if (index < models.corners) {
        if (!has_corners) loops.spread_to_corners(models);
        has_corners = true;
        work_done += 16 + 3 * models.count / 4;
        return models.upper(index);
    }
    if (models.is_separable) return models.upper_mean();
    if (!has_sums) {
        if (sums.size() < size_t(models.stride)) sums.resize(models.stride);
        loops.sum_uppers(models, sums.data());
        has_sums = true;
    }
    return sums.data();
}

}  // namespace annstore
