// Boundaries that are straight. Two sites are compared by the difference of their squared distances, which is
// linear, and is computed so that it does not cancel however near the two are.
#include <algorithm>

#include "territories/boundaries.hpp"

namespace annstore {
namespace {

class StraightBoundaries final : public Boundaries {
public:
    StraightBoundaries(const Vec2* places, const double* costs, int count)
        : Boundaries(places, true), costs(costs), last_kept(count) {}

    int winner_at(const Vec2& point, const Owners& candidates) override {
        int best = candidates[0];
        for (const int site : candidates)
            if (const double more = excess(site, best, point); more < 0 || (more == 0 && site < best))
                best = site;
        return best;
    }

    // Without costs a territory holds its site, so one that reaches into the box from outside is in `around`.
    void narrow(const Box<2>& box, const Owners& candidates, const Owners& around, Owners& kept) override {
        kept.resize(around.size() + candidates.size() + 1);
        int* end = kept.data();
        auto keep_if = [&, turn = ++turns](int site, bool is_wanted) {
            *end = site;
            end += is_wanted & (last_kept[site] != turn);
        };
        for (const int site : around) {
            keep_if(site, true);
            last_kept[site] = turns;
        }
        if (costs || around.empty()) {
            const int pivot = winner_at((box.low + box.high) * 0.5, candidates);
            for (const int site : candidates) keep_if(site, site == pivot || may_beat(site, pivot, box));
        } else {
            for (const int site : candidates) {
                const Vec2 place = places[site];
                auto is_within = [&](int k) {
                    return int(box.low[k] <= place[k]) & int(place[k] <= box.high[k]);
                };
                keep_if(site, is_within(0) & is_within(1));
            }
        }
        kept.resize(end - kept.data());
    }

    void cross(const Line& line, int first, int last, const Owners& candidates,
               std::vector<Crossing>& out) override {
        if (first == last) return;
        rivals = candidates;
        cross_between(line, first, last, rivals.data(), rivals.data() + rivals.size(), out);
    }

    bool is_within_tolerance() const override { return false; }
    bool is_flat(const Owners&, const Owners&) const override { return true; }

    std::optional<Vec2> junction(const Owners& meeting, const Owners& kept) const override {
        const size_t count = meeting.size();
        const Vec2 point = meeting_point(meeting[0], meeting[count / 3], meeting[2 * count / 3]);
        // A boundary that passes within this of the point passes through it, as those of a grid of sites do.
        const double slack =
            RESOLUTION * greatest(largest_magnitude(point), largest_magnitude(places[meeting[0]]));
        auto is_no_nearer = [&](int site, int other) {
            return excess(site, other, point) + slack * largest_magnitude(places[site] - places[other]) >= 0;
        };
        for (const int owner : meeting)
            if (!is_no_nearer(meeting[0], owner)) return std::nullopt;
        for (const int site : kept)
            if (!is_no_nearer(site, meeting[0])) return std::nullopt;
        return point;
    }

private:
    const double* const costs;
    std::vector<int64_t> last_kept;  // the turn of `narrow` at which each site was last in `around`
    int64_t turns = 0;
    Owners rivals;

    double cost_over(int site, int other) const { return costs ? costs[site] - costs[other] : 0; }

    // How much farther the site is than the other.
    double excess(int site, int other, const Vec2& point) const {
        const Vec2& p = places[site];
        const Vec2& o = places[other];
        return dot(o - p, (point - p) + (point - o)) + cost_over(site, other);
    }

    bool may_beat(int site, int other, const Box<2>& box) const {
        const Vec2 corner =
            make_vec<2>([&](int k) { return places[site][k] > places[other][k] ? box.high[k] : box.low[k]; });
        return excess(site, other, corner) < 0;
    }

    // Owners along a line are in the order of their sites along it. Any that comes between two others beats
    // both where those two tie. So this is quickhull.
    void cross_between(const Line& line, int first, int last, int* begin, int* end,
                       std::vector<Crossing>& out) const {
        const int k = line.axis;
        while (true) {
            const double middle = 0.5 * (places[first][k] + places[last][k]);
            const double at =
                middle + excess(last, first, line.point(middle)) / (2 * (places[last][k] - places[first][k]));
            const Vec2 tie = line.point(clamped(at, line.from, line.to));
            int* kept = begin;
            for (const int* site = begin; site < end; site++) {
                const int rival = *site;
                *kept = rival;
                kept += int(places[first][k] < places[rival][k]) & int(places[rival][k] < places[last][k]) &
                        int(excess(rival, first, tie) < 0);
            }
            if (kept == begin) return out.push_back({tie[k], last});
            int best = *begin;
            for (const int* site = begin + 1; site < kept; site++)
                if (const double more = excess(*site, best, tie); more < 0 || (more == 0 && *site < best))
                    best = *site;
            int* later =
                std::partition(begin, kept, [&](int site) { return places[site][k] < places[best][k]; });
            cross_between(line, first, best, begin, later, out);
            first = best;
            begin = later;
            end = kept;
        }
    }

    // From the two shortest sides of their triangle, whose directions are the least alike.
    Vec2 meeting_point(int a, int b, int c) const {
        auto side = [&](int one, int other) { return squared_length(places[one] - places[other]); };
        if (side(a, c) > side(b, c)) std::swap(a, b);
        if (side(a, b) > side(b, c)) std::swap(a, c);
        const Vec2 u = places[b] - places[a];
        const Vec2 v = places[c] - places[a];
        const double twice_area = 2 * (u[0] * v[1] - u[1] * v[0]);
        const double along_u = squared_length(u) + cost_over(b, a);
        const double along_v = squared_length(v) + cost_over(c, a);
        return places[a] + Vec2{(along_u * v[1] - along_v * u[1]) / twice_area,
                                (along_v * u[0] - along_u * v[0]) / twice_area};
    }
};

}  // namespace

std::unique_ptr<Boundaries> straight_boundaries(const Vec2* places, const double* costs, int count) {
    return std::make_unique<StraightBoundaries>(places, costs, count);
}

}  // namespace annstore
