// Under a cut metric, builds a region's site tree and its diagram as one tree. A leaf holds its own sites,
// and then its *guests*: the other sites that may be the nearest in its cell.
#pragma once
#include "construct/cells/cell_tree.hpp"
#include "construct/cells/diagram_settings.hpp"
#include "construct/cells/distinct_sites.hpp"
#include "construct/cells/thinning.hpp"
#include "construct/site_tree/site_tree.hpp"

namespace annstore {

// The sites that a region owns. They lie in its cell, and no others do but on the boundary.
struct OwnSites {
    const int64_t* ids;
    SiteTable table;
    int count;
    Cell cell;
    Cell whole_box;  // of the diagram
};

// The region's rim, in order of number. No other site of it is the nearest anywhere beyond its cell, as
// far out as exact queries use the diagram.
SiteList rim_of_region(const Geometry& geometry, Host& host, const OwnSites& own);

struct SharedTree {
    Subtree tree;
    DiagramPart cells;
};

// `near` has those sites, of all the regions' rims, that may be the nearest in the cell.
// `leaf_of` receives the node ID of each own site's leaf.
SharedTree build_shared_tree(const Geometry& geometry, Host& host, const OwnSites& own,
                             const DistinctSites& near, const DiagramSettings& settings,
                             RecordWriter& tree_out, RecordWriter& cells_out, int64_t* leaf_of);

}  // namespace annstore
