// Lists the sites of a segment from its decoded leaves, which a self-join is about to search anyway.
#pragma once
#include "base/host.hpp"
#include "records/segment.hpp"
#include "search/cache.hpp"

namespace annstore {

// Whether a leaf, as it is laid out for scanning, begins with its sites' coordinates.
inline bool has_columns_of_coordinates(const Geometry& geometry) {
    return geometry.flat_form() && geometry.flat_form()->is_key();
}

// Writes the ids and the points of its `count` sites, deleted ones too, in the tree's order. The tree's
// branches, which take about two bytes a site, stay in the cache until it returns.
void list_tree_sites(Cache& cache, Host& host, const Segment& segment, size_t count, int64_t* ids,
                     double* points);

}  // namespace annstore
