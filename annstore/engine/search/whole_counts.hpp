// Counts a subtree's sites without a visit, where all of them are within a query's radius.
#pragma once
#include "base/host.hpp"
#include "records/segment.hpp"
#include "search/decoded.hpp"

namespace annstore {

// Adds to the tally the live sites of those children that lie wholly within its radius, and returns them as
// a mask. The branch's leaves have node IDs below `end`, and later leaves do not. The tally must take every
// site that is not deleted.
uint32_t count_whole_children(const Geometry& geometry, Host& host, const Segment& segment,
                              const TreeBranch& branch, uint64_t end, uint32_t among, Query query,
                              Nearest& tally);

// A child's `end`, from that of its branch.
inline uint64_t end_of_child(const TreeBranch& branch, int child, uint64_t end) {
    return branch.contents && child + 1 < branch.count ? branch.contents[child + 1].first_leaf : end;
}

}  // namespace annstore
