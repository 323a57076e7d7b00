// Builds the approximate Voronoi diagram, a region at a time.
#pragma once
#include "base/host.hpp"
#include "construct/cells/cell_tree.hpp"
#include "construct/cells/diagram_settings.hpp"
#include "distances/geometry.hpp"
#include "records/segment.hpp"

namespace annstore {

// The segment must have its site tree, and no diagram.
DiagramPart build_region(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                         const Cell& cell, const DiagramSettings& settings, RecordWriter& out);

// Puts regions under the cuts that made them: a complete binary tree, stored level by level.
DiagramPart join_regions(int dim, const std::vector<Cut>& cuts, const std::vector<DiagramPart>& regions,
                         RecordWriter& out);

}  // namespace annstore
