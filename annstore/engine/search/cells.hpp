// Lists a segment's cells, for drawing them.
#pragma once
#include "base/host.hpp"
#include "records/segment.hpp"
#include "search/cache.hpp"

namespace annstore {

// Appends the low and high corners of the leaves' boxes that meet a given box. The outside is left out.
// Without a diagram, a box is the least that holds the sites of a leaf of the site tree.
void list_cells(Cache& cache, Host& host, const Segment& segment, const double* low, const double* high,
                std::vector<double>& boxes);

}  // namespace annstore
