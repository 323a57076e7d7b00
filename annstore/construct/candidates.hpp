// A region's first candidates, from a walk of the site tree.
#pragma once
#include "search/segment.hpp"

namespace annstore {

struct Candidates {
    std::vector<int64_t> ids;
    std::vector<double> rows;
    int count() const { return int(ids.size()); }
};

// Finds sites of which one, at each point of the cell, is within `key_factor` of the nearest.
// False if there are more than `limit`. With `keep_ties`, every site that could win
// a tie is returned.
bool gather_candidates(std::shared_ptr<Metric> metric, Host& host, const Segment& segment, const Cell& cell,
                       double key_factor, bool take_all, bool keep_ties, size_t limit, Candidates& out);

}  // namespace annstore
