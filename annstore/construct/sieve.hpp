// The one test by which a site is dropped from a cell.
#pragma once
#include "distances/scan.hpp"

namespace annstore {

// Holds a list of sites' models over a cell, and which of them are still open: neither kept nor dropped.
class Sieve {
public:
    int64_t work = 0;

    Sieve(const Metric& metric, Host& host) : metric(metric), host(host), dim(metric.dim) {}

    // The sites from `first_open` on start open.
    void load_sites(const Cell& cell, const Selection& sites, int first_open) {
        metric.model(cell, sites, models);
        open.assign(models.stride / DOUBLES, 0);
        open_count = 0;
        count = sites.count;
        reopen(first_open, count);
        totals.clear();
        int64_t cost = int64_t(count + 16) * models.corners;
        work += cost;
        host.tick(cost / 16);
    }

    void reopen(int begin, int end) {
        for (int group = begin / DOUBLES; group * DOUBLES < end; group++) {
            uint64_t lanes = low_bits(least(end - group * DOUBLES, DOUBLES)) &
                             ~low_bits(greatest(begin - group * DOUBLES, 0));
            open_count += __builtin_popcountll(lanes & ~uint64_t(open[group]));
            open[group] |= lanes;
        }
    }
    void close(int j) {
        open_count -= is_open(j);
        open[j / DOUBLES] &= ~(1 << j % DOUBLES);
    }
    bool is_open(int j) const { return open[j / DOUBLES] >> j % DOUBLES & 1; }
    int remaining() const { return open_count; }

    template <class Visit>
    void for_each_open(Visit visit) const {
        for (size_t group = 0; group < open.size(); group++)
            for (uint64_t mask = open[group]; mask; mask &= mask - 1)
                visit(int(group) * DOUBLES + first_bit(mask));
    }

    // Views rank the sites: one for each corner, then one for the whole cell. They choose whom to
    // keep, and never justify a drop.
    int views() const { return models.corners + 1; }
    const double* view(int index) {
        if (index < models.corners) return models.upper(index);
        if (!totals.empty()) return totals.data();
        totals.resize(models.stride);
        for (int j = 0; j < count; j += DOUBLES) {
            Doubles sum{};
            for (int c = 0; c < models.corners; c++) sum += load(models.upper(c) + j);
            store(&totals[j], sum);
        }
        return totals.data();
    }
    double in_model_units(double key_factor) const { return models.rooted ? root(key_factor) : key_factor; }

    // The least value of the first `end` sites in a view.
    static double lowest(const double* values, int end) {
        Doubles lanes = splat(INF);
        for (int j = 0; j < end; j += DOUBLES) lanes = least(first_lanes(load(values + j), end - j), lanes);
        return least_lane(lanes);
    }

    bool is_any_open_below(const double* values, double limit) const {
        uint64_t lanes = 0;
        for (size_t group = 0; group < open.size(); group++)
            lanes |= open[group] & below(load(values + group * DOUBLES), splat(limit));
        return lanes;
    }

    int lowest_open(const double* values) const {
        int best = -1;
        for_each_open([&](int j) { best = best < 0 || values[j] < values[best] ? j : best; });
        return best;
    }

    // Which of the first `end` sites is lowest in a view.
    int champion(int index, int end) {
        const double* values = view(index);
        double lowest = Sieve::lowest(values, end);
        for (int j = 0; j < end; j += DOUBLES)
            if (uint64_t mask = at_most(load(values + j), splat(lowest)))
                return least(j + first_bit(mask), end - 1);
        return 0;
    }

    // Drops each open site j for which key_i < key_factor * key_j on the whole cell.
    // By the models, key_i - factor * key_j is at most a convex function plus a multiple of phi.
    // If that multiple is negative, phi is replaced by its tangent. Either way the corners decide.
    void strike(int i, double key_factor) {
        with_dim(dim, [&](auto known) { strike_open<1 << known()>(i, in_model_units(key_factor)); });
    }

    // The same, by each of the first `end` sites.
    void strike_by_all(int end, double key_factor) {
        with_dim(dim, [&](auto known) { strike_each_open<1 << known()>(end, in_model_units(key_factor)); });
    }

    // Drops what the champions among the first `end` sites beat outright. The test is strict, so a
    // site that is struck this way always has a better one left.
    void strike_by_champions(int end) {
        int champions[MAX_CORNERS + 1], found = 0;
        for (int index = views() - 1; index >= 0 && end && open_count; index--) {
            int i = champion(index, end);
            if (std::find(champions, champions + found, i) != champions + found) continue;
            champions[found++] = i;
            strike(i, 1);
        }
    }

private:
    const Metric& metric;
    Host& host;
    Models models;
    std::vector<uint16_t> open;  // a mask for each vector of sites
    std::vector<double> totals;
    const int dim;
    int count = 0, open_count = 0;

    // The lanes in which i beats j. Either site's values may be one site's, in every lane.
    template <int CORNERS, class Upper, class Lower>
    uint64_t beats(Upper upper, Doubles upper_bend, Lower scaled_lower, Doubles scaled_lower_bend) const {
        Doubles concavity = greatest(scaled_lower_bend - upper_bend, Doubles{});
        uint64_t lanes = low_bits(DOUBLES);
        for (int c = 0; c < CORNERS; c++)
            lanes &= below(upper(c) + concavity * models.gap[c], scaled_lower(c));
        return lanes;
    }

    template <int CORNERS>
    void strike_open(int i, double factor) {
        const double *lower = models.lower(0), *lower_bend = models.lower_bend();
        const size_t stride = models.stride, groups = open.size();
        Doubles uppers[CORNERS], bend = splat(models.upper_bend()[i]);
        for (int c = 0; c < CORNERS; c++) uppers[c] = splat(models.upper(c)[i]);
        int struck = 0;
        for (size_t group = 0, j = 0; group < groups; group++, j += DOUBLES) {
            if (CORNERS > 4 && !open[group]) continue;
            auto scaled_lower = [&](int c) { return factor * load(lower + c * stride + j); };
            uint64_t beaten = open[group] & beats<CORNERS>([&](int c) { return uppers[c]; }, bend,
                                                           scaled_lower, factor * load(lower_bend + j));
            open[group] ^= beaten;
            struck += __builtin_popcountll(beaten);
        }
        open_count -= struck;
        work += count * CORNERS / 16;
    }

    template <int CORNERS>
    void strike_each_open(int end, double factor) {
        const double *upper = models.upper(0), *upper_bend = models.upper_bend();
        const size_t stride = models.stride;
        work += int64_t(open_count) * end * CORNERS / 32;
        for_each_open([&](int j) {
            Doubles lowers[CORNERS], bend = splat(factor * models.lower_bend()[j]);
            for (int c = 0; c < CORNERS; c++) lowers[c] = splat(factor * models.lower(c)[j]);
            uint64_t strikers = 0;
            for (int i = 0; i < end && !(CORNERS > 4 && strikers); i += DOUBLES) {
                auto uppers = [&](int c) { return load(upper + c * stride + i); };
                strikers |=
                    low_bits(end - i) &
                    beats<CORNERS>(uppers, load(upper_bend + i), [&](int c) { return lowers[c]; }, bend);
            }
            open[j / DOUBLES] ^= (strikers != 0) << j % DOUBLES;
            open_count -= strikers != 0;
        });
    }
};

// Halves the cell along its longest side. False if no side has a number strictly inside it.
inline bool choose_cut(const Metric& metric, const Cell& cell, int& axis, double& cut) {
    double longest = -1;
    for (int k = 0; k < cell.dim; k++) {
        double middle = metric.middle(cell.low[k], cell.high[k]), extent = metric.extent(cell, k);
        if (cell.low[k] < middle && middle < cell.high[k] && extent > longest)
            longest = extent, axis = k, cut = middle;
    }
    return longest >= 0;
}

}  // namespace annstore
