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
    void add(int64_t id, Site site);

    int count() const { return int(ids.size()); }
    int64_t id(int number) const { return ids[number]; }
    SiteTable table() const { return {rows.data(), layout.site_width}; }

private:
    const Layout& layout;
    const bool keeps_ties;
    std::vector<int64_t> ids;
    std::vector<double> rows;
    // The site tree keeps copies together, so remembering only recent sites finds nearly all of them.
    std::vector<int> recent = std::vector<int>(4096, -1);

    bool are_copies(Site a, Site b) const;
    bool replaces(int64_t id, Site site, int64_t copy_id, Site copy) const;
    size_t hash(Site site) const;
};

}  // namespace annstore
