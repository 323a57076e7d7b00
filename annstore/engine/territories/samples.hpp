// Some sites' distances at the points of a grid, and what they prove about the whole of its box.
#pragma once
#include <algorithm>

#include "territories/fit_errors.hpp"

namespace annstore {

class Samples {
public:
    // How much farther one site is than another: within `error` of the plane, anywhere in the box.
    struct Difference {
        FittedPlane plane;
        double error;

        double lowest() const { return plane.centre - plane.swing() - error; }
    };

    // Values that are within this share of each other tie. Rounding would scatter the winners of a tied area.
    static constexpr double TIE = 0x1p-45;

    Samples(const Vec2* places, int sites, const Curves& curves)
        : errors(fit_errors(places, curves)), curves(curves), slots(sites) {}

    const std::unique_ptr<FitErrors> errors;
    Grid grid;
    std::array<int, MOST_POINTS> winners{};
    Owners pivots;  // the distinct winners

    void move_to(const Box<2>& box, bool is_line) {
        grid = Grid({curves.inside(box.low), curves.inside(box.high)}, is_line);
        errors->move_to(grid);
    }

    // Drops what it can by the values at the centre alone, except the sites that `must_stay`. True if the box
    // is *crowded*: so many sites lie about it that it must be cut, and the other points would drop few more.
    template <class MustStay>
    bool screen(const Owners& sites, MustStay must_stay, Owners& kept) {
        constexpr size_t FEW = 12;
        constexpr int CROWD = 6;
        kept = sites;
        if (sites.size() <= FEW || errors->range_of(sites[0]) == INF) return false;
        values.resize(sites.size());
        errors->measure(&grid.centre, 1, sites, values.data());
        double ceiling = INF;
        for (size_t i = 0; i < sites.size(); i++)
            ceiling = least(values[i] + errors->range_of(sites[i]), ceiling);
        kept.clear();
        int near = 0;
        for (size_t i = 0; i < sites.size(); i++) {
            const double floor = values[i] - errors->range_of(sites[i]);
            if (floor > ceiling * (1 + TIE) && !must_stay(sites[i])) continue;
            kept.push_back(sites[i]);
            near += floor < curves.terms.cost(sites[i]);
        }
        return near >= CROWD;
    }

    void take(const Owners& sites) {
        const int count = grid.count;
        values.resize(sites.size() * count);
        own_errors.resize(sites.size());
        errors->measure(grid.points.data(), count, sites, values.data());
        Values lowest;
        lowest.fill(INF);
        for (size_t slot = 0; slot < sites.size(); slot++) {
            const double* own = &values[slot * count];
            slots[sites[slot]] = int(slot);
            own_errors[slot] = errors->of_site(sites[slot], own);
            for (int i = 0; i < count; i++) lowest[i] = least(own[i], lowest[i]);
        }
        winners.fill(INT32_MAX);
        for (size_t slot = 0; slot < sites.size(); slot++)
            for (int i = 0; i < count; i++)
                if (values[slot * count + i] <= lowest[i] * (1 + TIE))
                    winners[i] = least(sites[slot], winners[i]);
        for (int i = 0; i < count; i++) winners[i] = lowest[i] < INF ? winners[i] : NOBODY;
        pivots.clear();
        for (int i = 0; i < count; i++) {
            const int site = winners[(i + grid.middle()) % count];  // the central one first
            if (site != NOBODY && std::find(pivots.begin(), pivots.end(), site) == pivots.end())
                pivots.push_back(site);
        }
    }

    Sampled of(int site) const {
        return {site, &values[size_t(slots[site]) * grid.count], own_errors[slots[site]]};
    }

    FittedPlane plane_between(int site, int other) const { return {grid, differences(site, other).data()}; }

    Difference difference(int site, int other) const {
        return {plane_between(site, other),
                error_between(site, other) + greatest(margin_of(site), margin_of(other))};
    }

    // Whether two sites tie only once on a line, and rounding has not hidden on which side each end is.
    bool tie_once(int site, int other) const {
        auto is_clear = [&](int point) {
            return is_farther(site, other, point) || is_farther(other, site, point);
        };
        return errors->has_monotone_sign(site, other) && is_clear(0) && is_clear(grid.count - 1);
    }

    // Rounding would hide the boundary between two sites that are this alike everywhere.
    bool are_alike(int site, int other) const {
        constexpr double ALIKE = 32 * TIE;
        const double* own = of(site).values;
        const double* others = of(other).values;
        for (int i = 0; i < grid.count; i++)
            if (!(magnitude(own[i] - others[i]) <= ALIKE * least(own[i], others[i]))) return false;
        return error_between(site, other) <= ALIKE * *std::min_element(own, own + grid.count);
    }

    // Everywhere. Of two that are alike, the one with the higher number does.
    bool loses_to(int site, int other) const {
        if (are_alike(site, other)) return site > other;
        for (int i = 0; i < grid.count; i++)
            if (!is_farther(site, other, i)) return false;
        if (errors->has_monotone_sign(site, other)) return true;
        // The sum of the two errors is at hand, and is mostly enough.
        const Difference quick{plane_between(site, other),
                               of(site).error + of(other).error + margin_of(site)};
        return quick.lowest() > 0 || difference(site, other).lowest() > 0;
    }

    // A distance that is infinite inside its domain is so in all of it.
    bool is_finite(int site) const { return of(site).values[grid.middle()] < INF; }

    bool may_win(int site) const {
        return is_finite(site) &&
               std::none_of(pivots.begin(), pivots.end(), [&](int pivot) { return loses_to(site, pivot); });
    }

private:
    const Curves& curves;
    std::vector<int> slots;  // where each site is, of those last taken
    std::vector<double> values;
    std::vector<double> own_errors;

    bool is_farther(int site, int other, int point) const {
        return of(site).values[point] > of(other).values[point] * (1 + TIE);
    }

    // For the rounding of a plane and its error.
    double margin_of(int site) const {
        return TIE * *std::max_element(of(site).values, of(site).values + grid.count);
    }

    double error_between(int site, int other) const {
        const double own = errors->of_difference(of(site), of(other), differences(site, other).data());
        return least(own, of(site).error + of(other).error);
    }

    Values differences(int site, int other) const {
        const double* own = of(site).values;
        const double* others = of(other).values;
        Values result{};
        for (int i = 0; i < grid.count; i++) result[i] = own[i] - others[i];
        return result;
    }
};

}  // namespace annstore
