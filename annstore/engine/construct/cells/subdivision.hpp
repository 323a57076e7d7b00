// Subdivides a cell whose candidates are in memory.
#pragma once
#include "base/host.hpp"
#include "construct/cells/cell_tree.hpp"
#include "construct/cells/diagram_settings.hpp"
#include "construct/cells/distinct_sites.hpp"
#include "construct/cells/eps_shares.hpp"
#include "distances/geometry.hpp"

namespace annstore {

// Writes a diagram of the cell in which every leaf is within 1 + shares.eps_of_leaves() of every candidate.
// What it uses is taken from `budget`.
DiagramPart subdivide(const Geometry& geometry, Host& host, const DistinctSites& candidates, const Cell& cell,
                      const DiagramSettings& settings, EpsShares shares, Budget& budget, RecordWriter& out);

}  // namespace annstore
