// Cuts the binary site tree into branch records of up to FANOUT children.
#pragma once
#include "construct/site_tree/partition.hpp"

namespace annstore {

// Sets `starts_record`, so that a walk to a leaf opens as few records as it can, on average. The tree may be
// lopsided, so filling records from below would make some walks twice as long. A node precedes its children.
void choose_record_roots(std::vector<SiteNode>& nodes);

}  // namespace annstore
