// The *rim* of a box: those of the sites in it that may be the nearest somewhere on its boundary.
//
// Under one metric no other site in the box is the nearest anywhere beyond it. A shortest path from x to
// the site j crosses the boundary at some y, where some i is nearer by a gap. By the triangle inequality
// i is nearer at x too, by at least that gap.
#pragma once
#include "construct/cells/candidates.hpp"
#include "construct/cells/thinning.hpp"

namespace annstore {

// The gap is this share of j's distance from the boundary. Where x is 1 / LEAST_RIM_DEPTH times as far,
// it is still above the rounding of two distances: 100 steps each, with a factor of 8 to spare, since the
// boundary of the cube is only a third of its radius from the sites.
constexpr double RIM_GAP = rounding(8 * 2 * 100) / LEAST_RIM_DEPTH;

// `members` lie in the box. The rim is in order of number. Its `work` is as a Thinner counts it.
struct Rim {
    SiteList sites;
    int64_t work = 0;
};
Rim rim_of(const Geometry& geometry, Host& host, SiteTable sites, int count, const SiteList& members,
           const Cell& box);

// Adds the rim of a frame's cube, which holds the whole segment, to `out`. False if it has too many
// candidates.
bool gather_rim(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                const Frame& frame, const Gathering& how, DistinctSites& out);

}  // namespace annstore
