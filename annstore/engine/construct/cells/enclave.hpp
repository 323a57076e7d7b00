// An *enclave* is a box that holds all of a cell's own sites and is far smaller than the cell, as a city is
// on the globe. Halving would visit every one of them at each scale in between, where the rim is enough.
#pragma once
#include "construct/cells/rim.hpp"

namespace annstore {

struct Enclave {
    Cell box;
    Rim rim;
    SiteList others;  // the candidates that it does not stand for

    // One of its sides that passes through the cell.
    std::optional<Cut> side_within(const Cell& cell) const;
};

// Null if the distance has no rims, or the sites fill much of the cell.
std::shared_ptr<const Enclave> find_enclave(const Geometry& geometry, Host& host,
                                            const DistinctSites& candidates, const Cell& cell,
                                            const SiteList& inside, const SiteList& outside);

}  // namespace annstore
