#include "search/leaves.hpp"

#include "numeric/array_loops.hpp"

namespace annstore {

void LeafScanner::scan_in_full(const Leaf& leaf, Query query, Nearest& best) {
    const Layout& layout = geometry.layout();
    SiteTable sites{leaf.sites(), layout.site_width};
    assert(leaf.has_sites);
    entered.clear();
    best.entered = result_width ? &entered : nullptr;
    if (leaf.block.count) geometry.scan(leaf.block, query, best);
    if (leaf.planes) {
        PlaneColumns planes{leaf.plane_data(), leaf.plane_data() + layout.dim, size_t(leaf.planes),
                            leaf.planes, layout.dim};
        int slot = int(leaf.witnesses()[array_loops().lowest_plane(planes, query.numbers)]);
        effort.planes += leaf.planes;
        best.evaluations++;
        best.offer(geometry.key(query, sites[slot]), leaf.block.id(slot), slot);
    }
    best.entered = nullptr;
    for (int slot : entered) remember(leaf, slot);
}

void LeafScanner::remember(const Leaf& leaf, int slot) {
    if (!starts.try_emplace(leaf.block.id(slot), remembered.size()).second) return;
    const double* columns = SiteTable{leaf.sites(), geometry.layout().site_width}[slot].numbers;
    remembered.insert(remembered.end(), columns, columns + result_width);
}

void LeafScanner::scan_together(const Leaf& leaf, const std::vector<Seeker>& seekers) {
    if (leaf.planes || result_width) {
        for (const Seeker& seeker : seekers) scan(leaf, seeker.query, *seeker.best);
        return;
    }
    const auto count = int64_t(seekers.size());
    effort.leaves += count;
    effort.planes += count * leaf.block.count;
    geometry.scan_together(leaf.block, seekers.data(), int(count));
}

void LeafScanner::copy_columns(int64_t id, double* out) const {
    std::copy_n(&remembered[starts.at(id)], result_width, out);
}

}  // namespace annstore
