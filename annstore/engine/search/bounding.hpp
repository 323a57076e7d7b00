// The bounds of a branch's children, for one query.
#pragma once
#include "search/qualifier.hpp"

namespace annstore {

// Writes FANOUT bounds. Those past the last child mean nothing.
inline void bound_children(const Geometry& geometry, const TreeBranch& branch, Query query, double* bounds) {
    // Copies of one site are bounded by their exact key, so that ties are settled by id unread.
    if (branch.twin) std::fill_n(bounds, FANOUT, geometry.key(query, {branch.twin}));
    else geometry.bounds({branch.summaries, branch.extremes.weights}, query, bounds);
}

// A mask of the children that are not known to be dead.
inline uint32_t living_children(const Qualifier& qualifier, uint64_t node, const TreeBranch& branch) {
    return uint32_t(low_bits(branch.count)) & ~qualifier.dead_children(node);
}

}  // namespace annstore
