// Some sites' distances at evenly spaced points: five on a line, or three by three in a box.
//
// The *bend* of a function is its largest second difference along any row, column or diagonal of the points.
// A convex function lies below the interpolation between neighbouring points, and by no more than its bend.
// Likewise a quadratic is within its bend of it. For other smooth functions that is an estimate.
#pragma once
#include <algorithm>
#include <array>

#include "territories/boundaries.hpp"

namespace annstore {

template <int POINTS>
class Samples {
public:
    using Values = std::array<double, POINTS>;

    // How much farther one site is than another, and how far that may stray between the points.
    struct Difference {
        Values values;
        double error;
    };

    // Values that are within this share of each other tie. Rounding would scatter the winners of a tied area.
    static constexpr double TIE = 0x1p-45;
    static double with_tie(double own, double other, bool loses_ties) {
        return own - other + (loses_ties ? TIE : -TIE) * least(own, other);
    }

    Samples(const Curves& curves, int sites) : curves(curves), slots(sites) {}

    void take(std::array<Vec2, POINTS> points, const Owners& sites) {
        for (Vec2& point : points) point = curves.inside(point);
        values.resize(sites.size());
        curves.measure(points.data(), POINTS, sites, values.data()->data());
        bends.resize(sites.size());
        Values lowest;
        lowest.fill(INF);
        for (size_t slot = 0; slot < sites.size(); slot++) {
            slots[sites[slot]] = int(slot);
            bends[slot] = bend_of(values[slot]);
            for (int i = 0; i < POINTS; i++) lowest[i] = least(values[slot][i], lowest[i]);
        }
        winners.fill(INT32_MAX);
        for (size_t slot = 0; slot < sites.size(); slot++)
            for (int i = 0; i < POINTS; i++)
                if (values[slot][i] <= lowest[i] * (1 + TIE)) winners[i] = least(sites[slot], winners[i]);
        for (int i = 0; i < POINTS; i++) winners[i] = lowest[i] < INF ? winners[i] : NOBODY;
        pivots.clear();
        for (int i = 0; i < POINTS; i++) {
            const int site = winners[(i + POINTS / 2) % POINTS];  // the central one first
            if (site != NOBODY && std::find(pivots.begin(), pivots.end(), site) == pivots.end())
                pivots.push_back(site);
        }
    }

    std::array<int, POINTS> winners;
    Owners pivots;  // the distinct winners

    Difference difference(int site, int other) const {
        const int a = slots[site];
        const int b = slots[other];
        Difference result{{}, bends[a] + bends[b]};
        for (int i = 0; i < POINTS; i++)
            result.values[i] = with_tie(values[a][i], values[b][i], site > other);
        if (is_monotone() || (curves.smoothness == Smoothness::SMOOTH && is_gentle(a) && is_gentle(b)))
            result.error = least(bend_of(result.values), result.error);
        return result;
    }

    bool is_monotone() const { return curves.smoothness == Smoothness::MONOTONE; }

    // Rounding would hide the boundary between two sites that are this alike at every point.
    bool are_alike(int site, int other) const {
        constexpr double ALIKE = 32 * TIE;
        const Values& own = values[slots[site]];
        const Values& others = values[slots[other]];
        for (int i = 0; i < POINTS; i++)
            if (!(magnitude(own[i] - others[i]) <= ALIKE * least(own[i], others[i]))) return false;
        return true;
    }

    // Everywhere. Of two that are alike, the one with the higher number does.
    bool loses_to(int site, int other) const {
        double lowest = INF;
        for (int i = 0; i < POINTS; i++)
            lowest = least(values[slots[site]][i] - values[slots[other]][i], lowest);
        if (are_alike(site, other)) return site > other;
        if (lowest > bends[slots[site]] + bends[slots[other]]) return true;
        return lowest > 0 && (is_monotone() || lowest > difference(site, other).error);
    }

    bool may_win(int site) const {
        const Values& own = values[slots[site]];
        return *std::min_element(own.begin(), own.end()) < INF &&
               std::none_of(pivots.begin(), pivots.end(), [&](int pivot) { return loses_to(site, pivot); });
    }

private:
    const Curves& curves;
    std::vector<int> slots;  // where each site is, of those last taken
    std::vector<Values> values;
    std::vector<double> bends;

    static double bend_of(const Values& v) {
        auto at = [&](int middle, int step) {
            return magnitude(v[middle - step] - 2 * v[middle] + v[middle + step]);
        };
        if constexpr (POINTS == 5) return std::max({at(1, 1), at(2, 1), at(3, 1)});
        else
            return std::max({at(4, 1), at(4, 2), at(4, 3), at(4, 4), at(1, 1), at(7, 1), at(3, 3), at(5, 3)});
    }

    // Near its own site, a pole or an edge of the domain, a distance bends about as much as it changes.
    bool is_gentle(int slot) const {
        const auto [lowest, highest] = std::minmax_element(values[slot].begin(), values[slot].end());
        return 8 * bends[slot] <= *highest - *lowest;
    }
};

}  // namespace annstore
