// A region's candidates, less those that a copy with a lower weight or id makes unnecessary.
#pragma once
#include <vector>

#include "distances/rows.hpp"

namespace annstore {

class DistinctSites {
public:
    // With `keeps_ties`, every site that could win a tie stays.
    DistinctSites(const Layout& layout, bool keeps_ties) : layout(layout), keeps_ties(keeps_ties) {}

    void reserve(size_t sites) { rows.reserve(sites * layout.site_width); }
    void add(int64_t id, Site site, bool hides_tie = false);
    // Adds one of another list's sites.
    void take(const DistinctSites& other, int number) {
        add(other.id(number), other.table()[number], other.hides_tie(number));
    }

    int count() const { return int(ids.size()); }
    int64_t id(int number) const { return ids[number]; }
    // Whether it has replaced a copy that could win a tie.
    bool hides_tie(int number) const { return hidden_ties[number]; }
    SiteTable table() const { return {rows.data(), layout.site_width}; }

private:
    const Layout& layout;
    const bool keeps_ties;
    std::vector<int64_t> ids;
    std::vector<double> rows;
    std::vector<bool> hidden_ties;
    // The site tree keeps copies together, so remembering only recent sites finds nearly all of them.
    std::vector<int> recent = std::vector<int>(4096, -1);

    bool are_copies(Site a, Site b) const;
    bool replaces_exactly(int64_t id, Site site, int64_t copy_id, Site copy) const;
    bool replaces(int64_t id, Site site, int64_t copy_id, Site copy) const;
    size_t hash(Site site) const;
};

}  // namespace annstore
