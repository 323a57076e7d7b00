#include "construct/cells/rim.hpp"

#include <numeric>

#include "construct/cells/policy.hpp"

namespace annstore {

Rim rim_of(const Geometry& geometry, Host& host, SiteTable sites, int count, const SiteList& members,
           const Cell& box) {
    assert(geometry.has_rims());
    Thinner thinner(geometry, host, sites, count, 1 - RIM_GAP);
    SiteList rim;
    for (int face = 0; face < 2 * box.dim; face++) {
        SiteList open = members;
        thinner.narrow(box.boundary(face), {}, open);
        thinner.work_limit = thinner.work() + policy::rim_work(members.size());
        open =
            thinner.thin(box.boundary(face), {}, open, {1, policy::RIM_LEVELS, open.size()}).value_or(open);
        rim.insert(rim.end(), open.begin(), open.end());
    }
    std::sort(rim.begin(), rim.end());
    rim.erase(std::unique(rim.begin(), rim.end()), rim.end());
    return {rim, thinner.work()};
}

bool gather_rim(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                const Frame& frame, const Gathering& how, DistinctSites& out) {
    Cell cube{geometry->layout().dim};
    for (int k = 0; k < cube.dim; k++) {
        cube.low[k] = frame.centre[k] - frame.reach(k);
        cube.high[k] = frame.centre[k] + frame.reach(k);
    }
    DistinctSites near(geometry->layout(), true);
    const Gathering strictly{1, how.takes_all, how.max_candidates, 1 - RIM_GAP};
    for (int face = 0; face < (how.takes_all ? 1 : 2 * cube.dim); face++)
        if (!gather_candidates(geometry, host, segment, cube.boundary(face), strictly, near)) return false;
    SiteList members(near.count());
    std::iota(members.begin(), members.end(), 0);
    auto has_lower_id = [&](int a, int b) { return near.id(a) < near.id(b); };
    auto has_same_id = [&](int a, int b) { return near.id(a) == near.id(b); };
    std::sort(members.begin(), members.end(), has_lower_id);
    members.erase(std::unique(members.begin(), members.end(), has_same_id), members.end());
    for (int site : rim_of(*geometry, host, near.table(), near.count(), members, cube).sites)
        out.take(near, site);
    return true;
}

}  // namespace annstore
