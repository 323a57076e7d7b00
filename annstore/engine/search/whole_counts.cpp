#include "search/whole_counts.hpp"

#include "records/id_lookup.hpp"

namespace annstore {
namespace {

// The leaf of each tombstone, sorted. Null if those are not known, and would cost more than a visit.
const std::vector<int64_t>* tombstone_leaves(Host& host, const Segment& segment, int64_t sites_to_visit) {
    Deletions& deletions = *segment.deletions;
    const size_t count = deletions.ids.size();
    if (deletions.leaves.get() || !segment.id_root || size_t(sites_to_visit) < count)
        return deletions.leaves.get();
    std::vector<int64_t> leaves(count);
    std::vector<int32_t> rows(count);
    find_ids(host, segment.number, segment.id_root, deletions.sorted_ids, count, leaves.data(), rows.data());
    std::sort(leaves.begin(), leaves.end());
    return deletions.leaves.set(std::move(leaves));
}

}  // namespace

uint32_t count_whole_children(const Geometry& geometry, Host& host, const Segment& segment,
                              const TreeBranch& branch, uint64_t end, uint32_t among, Query query,
                              Nearest& tally) {
    double ceilings[FANOUT];
    if (!branch.contents || !geometry.ceilings({branch.summaries}, branch.extremes, query, ceilings))
        return 0;
    const double limit = tally.sure_limit();
    uint32_t whole = 0;
    for (int j = 0; j < branch.count; j++) whole |= uint32_t(ceilings[j] <= limit) << j;
    whole &= among;
    int64_t sites = 0;
    for (uint32_t mask = whole; mask; mask &= mask - 1) sites += branch.contents[first_bit(mask)].sites;
    if (whole && segment.deletions) {
        const std::vector<int64_t>* leaves = tombstone_leaves(host, segment, sites);
        if (!leaves) return 0;
        auto before = [&](uint64_t node) {
            return std::partition_point(leaves->begin(), leaves->end(),
                                        [&](uint64_t leaf) { return leaf < node; });
        };
        for (uint32_t mask = whole; mask; mask &= mask - 1) {
            const int j = first_bit(mask);
            sites -= before(end_of_child(branch, j, end)) - before(branch.contents[j].first_leaf);
        }
    }
    tally.tally += sites;
    return whole;
}

}  // namespace annstore
