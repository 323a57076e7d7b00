#include "construct/cells/enclave.hpp"

#include "construct/cells/policy.hpp"

namespace annstore {
namespace {

double longest_extent(const Geometry& geometry, const Cell& cell) {
    double longest = 0;
    for (int k = 0; k < cell.dim; k++) longest = greatest(longest, geometry.extent(cell, k));
    return longest;
}

void widen_to(const double* place, Cell& box) {
    for (int k = 0; k < box.dim; k++) {
        box.low[k] = least(box.low[k], place[k]);
        box.high[k] = greatest(box.high[k], place[k]);
    }
}

}  // namespace

std::optional<Cut> Enclave::side_within(const Cell& cell) const {
    for (int k = 0; k < cell.dim; k++)
        for (double side : {box.low[k], box.high[k]})
            if (cell.low[k] < side && side < cell.high[k]) return Cut{k, side};
    return std::nullopt;
}

std::shared_ptr<const Enclave> find_enclave(const Geometry& geometry, Host& host,
                                            const DistinctSites& candidates, const Cell& cell,
                                            const SiteList& inside, const SiteList& outside) {
    if (!geometry.has_rims()) return nullptr;
    auto place = [&](int site) { return candidates.table()[site][geometry.layout().site_place]; };
    const double most = longest_extent(geometry, cell) / policy::MIN_ENCLAVE_RATIO;
    Cell core{cell.dim};
    std::copy_n(place(inside[0]), cell.dim, core.low);
    std::copy_n(place(inside[0]), cell.dim, core.high);
    // A sample settles most cells.
    for (size_t step : {1 + inside.size() / 8, size_t(1)}) {
        for (size_t j = 0; j < inside.size(); j += step) widen_to(place(inside[j]), core);
        if (longest_extent(geometry, core) >= most) return nullptr;
    }

    // The cell's boundary may pass through the cluster, so near outsiders join it.
    Cell near = core;
    for (int k = 0; k < cell.dim; k++) {
        near.low[k] -= 2 * core.side(k);
        near.high[k] += 2 * core.side(k);
    }
    Enclave enclave;
    SiteList members = inside;
    for (int site : outside) (near.holds(place(site)) ? members : enclave.others).push_back(site);
    for (size_t j = inside.size(); j < members.size(); j++) widen_to(place(members[j]), core);
    const std::optional<Cell> box = geometry.box_around(core, cell);
    if (!box) return nullptr;
    enclave.box = *box;
    if (!enclave.side_within(cell) || 2 * longest_extent(geometry, *box) > longest_extent(geometry, cell))
        return nullptr;
    enclave.rim = rim_of(geometry, host, candidates.table(), candidates.count(), members, *box);
    return std::make_shared<const Enclave>(std::move(enclave));
}

}  // namespace annstore
