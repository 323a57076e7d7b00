// Lists the diagram's cells, for drawing them.
#pragma once
#include "base/host.hpp"
#include "records/segment.hpp"
#include "search/cache.hpp"

namespace annstore {

// Appends the low and high corners of the leaves' boxes that meet a window. The outside is left out.
void list_cells(Cache& cache, Host& host, const Segment& segment, const Cell& window,
                std::vector<double>& boxes);

}  // namespace annstore
