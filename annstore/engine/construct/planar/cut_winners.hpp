// Finds the sites that may be the nearest somewhere on a cut across a cell of the plane or the sphere.
//
// Under one metric, a site outside a cell that is the nearest in it is also the nearest where its shortest
// path crosses the boundary (see rim.hpp). So a cell needs only its own sites and the winners on its sides.
#pragma once
#include <array>

#include "construct/cells/thinning.hpp"

namespace annstore {

// A site, and the interval of a cut on which it may be the nearest.
struct Claim {
    int site;
    int axis;  // that the cut is across
    double at;
    double from;
    double to;

    bool meets(const Cell& cell) const {
        return cell.low[axis] <= at && at <= cell.high[axis] && from <= cell.high[1 - axis] &&
               cell.low[1 - axis] <= to;
    }
};
using Claims = std::vector<Claim>;

// The sites numbered from `begin` to `end`, and some others.
struct Contenders {
    int begin;
    int end;
    const SiteList& others;

    size_t count() const { return end - begin + others.size(); }
    template <class Visit>
    void for_each(Visit visit) const {
        for (int site = begin; site < end; site++) visit(site);
        for (int site : others) visit(site);
    }
};

// A site loses only by more than `share` times the sum of `length` and the winner's distance.
struct Gap {
    double share;
    double length;
};

// A gap that outweighs rounding anywhere in the cell.
Gap gap_within(const CutMetric& metric, const Cell& cell);

class CutWinners {
public:
    int64_t work = 0;  // in the units of a Sieve

    virtual ~CutWinners() = default;

    // Adds a claim for every contender that comes within the gap of the nearest one somewhere on the cut,
    // which may be a side of the cell. A site may be left out for one at its place with a smaller id.
    virtual void find(const Cell& cell, Cut cut, Contenders contenders, Gap gap, Claims& out) = 0;
};

inline std::array<Cut, 4> sides_of(const Cell& cell) {
    return {{{0, cell.low[0]}, {0, cell.high[0]}, {1, cell.low[1]}, {1, cell.high[1]}}};
}

// The geometry must have a cut metric.
std::unique_ptr<CutWinners> make_cut_winners(const Geometry& geometry, Host& host, const int64_t* ids,
                                             SiteTable sites, int count);

}  // namespace annstore
