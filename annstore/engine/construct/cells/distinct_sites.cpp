#include "construct/cells/distinct_sites.hpp"

#include <algorithm>
#include <cstring>

#include "distances/copies.hpp"

namespace annstore {

void DistinctSites::add(int64_t id, Site site, bool hides_tie) {
    int& slot = recent[hash(site)];
    if (slot >= 0 && are_copies(site, table()[slot])) {
        const Site known = table()[slot];
        hides_tie = hides_tie || hidden_ties[slot];
        if (replaces(ids[slot], known, id, site)) {
            hidden_ties[slot] = hides_tie || !replaces_exactly(ids[slot], known, id, site);
            return;
        }
        if (replaces(id, site, ids[slot], known)) {
            hidden_ties[slot] = hides_tie || !replaces_exactly(id, site, ids[slot], known);
            ids[slot] = id;
            std::copy_n(site.numbers, layout.site_width, &rows[size_t(slot) * layout.site_width]);
            return;
        }
    }
    slot = count();
    ids.push_back(id);
    hidden_ties.push_back(hides_tie);
    rows.insert(rows.end(), site.numbers, site.numbers + layout.site_width);
}

// Every stored column but the weight counts. Sharing a place is not enough: a place may be a gradient,
// and different points can have the same rounded gradient.
bool DistinctSites::are_copies(Site a, Site b) const {
    SiteField rest = layout.after_weight();
    return are_at_one_point(layout, a, b) && std::equal(a[rest], a.numbers + layout.stored_width, b[rest]);
}

// Copies of different weights tie at the site itself. Elsewhere the lighter one may be the farther by
// rounding alone, as a weight is folded into a matrix; so where ties matter, both stay unless the
// weights are equal or far apart.
bool DistinctSites::replaces_exactly(int64_t id, Site site, int64_t copy_id, Site copy) const {
    constexpr double CLEARLY_LESS = 0.999;  // no key errs by nearly as much
    double weight = layout.weight(site);
    double copy_weight = layout.weight(copy);
    if (weight == copy_weight) return id <= copy_id;
    return id < copy_id && weight < CLEARLY_LESS * copy_weight;
}

bool DistinctSites::replaces(int64_t id, Site site, int64_t copy_id, Site copy) const {
    return replaces_exactly(id, site, copy_id, copy) ||
           (!keeps_ties && layout.weight(site) < layout.weight(copy));
}

size_t DistinctSites::hash(Site site) const {
    constexpr uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15;
    uint64_t mixed = 0;
    auto mix = [&](double value) {
        uint64_t bits = 0;
        std::memcpy(&bits, &value, sizeof bits);
        mixed = (mixed ^ bits) * GOLDEN_RATIO;
        mixed ^= mixed >> 32;
    };
    const double* point = layout.ignores_scale ? site[layout.site_place] : site.numbers;
    std::for_each(point, point + layout.dim, mix);
    std::for_each(site[layout.after_weight()], site.numbers + layout.stored_width, mix);
    return (mixed * GOLDEN_RATIO >> 32) & (recent.size() - 1);
}

}  // namespace annstore
