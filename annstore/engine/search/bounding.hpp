// The bounds of a branch's children, for one query.
#pragma once
#include "numeric/lanes.hpp"
#include "search/qualifier.hpp"

namespace annstore {

// Writes FANOUT bounds. They are infinite past the last child, and for each child in the mask `dead`.
inline void bound_children(const Geometry& geometry, const TreeBranch& branch, uint32_t dead, Query query,
                           double* bounds) {
    // Copies of one site are bounded by their exact key, so that ties are settled by id unread.
    if (branch.twin) std::fill_n(bounds, FANOUT, geometry.key(query, {branch.twin}));
    else geometry.bounds({branch.summaries}, query, bounds);
    for (int j = 0; j < FANOUT; j += portable::LANES)
        portable::store(bounds + j, portable::first_lanes(portable::load(bounds + j), branch.count - j));
    for (; dead; dead &= dead - 1) bounds[first_bit(dead)] = INF;
}

}  // namespace annstore
