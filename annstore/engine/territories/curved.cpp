// Boundaries under any distance, found from its values alone.
#include <deque>

#include "territories/samples.hpp"

namespace annstore {
namespace {

// These are shares of the tolerance. The first two are the diagonal of a box, and the length of a line, that
// is not divided. The third is the width of a strip in a box, within which the winner may be in doubt. Each
// end of its chord may be off by the second. The last is the error of a crossing between two known owners.
constexpr double SMALLEST_BOX = 1 / 2.0;
constexpr double SHORTEST_LINE = 1 / 8.0;
constexpr double WIDEST_DOUBT = 3 / 4.0;
constexpr double CROSSING_ERROR = 1 / 1024.0;

// It is negative where the first site wins.
double with_tie(double own, double other, bool loses_ties) {
    return own - other + (loses_ties ? Samples::TIE : -Samples::TIE) * least(own, other);
}

template <class Test>
void drop_if(Owners& sites, Test test) {
    sites.erase(std::remove_if(sites.begin(), sites.end(), test), sites.end());
}

class CurvedBoundaries final : public Boundaries {
public:
    CurvedBoundaries(const Vec2* places, int count, Curves given)
        : Boundaries(places, false),
          curves(std::move(given)),
          on_line(places, count, curves),
          in_box(places, count, curves),
          last_box_owned(count) {}

    int winner_at(const Vec2& point, const Owners& candidates) override {
        std::vector<double> values(candidates.size());
        curves.measure(&point, 1, candidates, values.data());
        const double lowest = *std::min_element(values.begin(), values.end());
        int best = INT32_MAX;
        for (size_t i = 0; i < values.size(); i++)
            if (values[i] <= lowest * (1 + Samples::TIE)) best = least(candidates[i], best);
        return lowest < INF ? best : NOBODY;
    }

    void narrow(const Box<2>& box, const Owners& candidates, const Owners& around, Owners& kept) override {
        last_box = box;
        boxes_seen++;
        for (const int site : around)
            if (site != NOBODY) last_box_owned[site] = boxes_seen;
        // A site may win at its own place alone, which no sample need show.
        auto must_stay = [&](int site) {
            return last_box_owned[site] == boxes_seen || box.holds(places[site]);
        };
        in_box.move_to(box, false);
        const bool is_crowded = in_box.screen(candidates, must_stay, kept);
        may_be_flat = false;
        if (is_crowded) return;
        in_box.take(kept);
        drop_if(kept, [&](int site) { return !must_stay(site) && !in_box.may_win(site); });
        may_be_flat = kept.size() <= 1 || largest_magnitude(box.high - box.low) <= curves.longest_flat_side;
    }

    void cross(const Line& line, int first, int last, const Owners& candidates,
               std::vector<Crossing>& out) override {
        const double largest = greatest(magnitude(line.from), magnitude(line.to));
        const double scale = least(curves.tolerance, line.to - line.from);
        precision = greatest(CROSSING_ERROR * scale, RESOLUTION / 256 * largest);
        shortest = greatest(SHORTEST_LINE * scale, 4 * precision);
        const size_t start = out.size();
        owner = first;
        crossings = &out;
        cross_part(line, candidates, 0);
        // The owners of the ends were found earlier, and perhaps less precisely. They must stand.
        if (out.size() > start && out[start].at == line.from) out[start].at += precision / 2;
        change_owner(line.to - precision / 2, last);
    }

    bool is_within_tolerance() const override {
        return length_of(last_box.high - last_box.low) <= SMALLEST_BOX * curves.tolerance;
    }

    // At the corners of an owner's face no site is nearer, so the plane of a difference is at least minus its
    // error on the whole face. Where the site is nearer, that plane is below the error. The slope turns the
    // gap between those two into the width of a strip along the face's edge.
    bool is_flat(const Owners& around, const Owners& kept) const override {
        if (!may_be_flat) return false;
        for (const int own : around) {
            if (own == NOBODY) return in_box.pivots.empty();
            for (const int site : kept) {
                if (site == own || !in_box.is_finite(site) || in_box.are_alike(site, own)) continue;
                if (in_box.loses_to(site, own)) continue;
                const auto [plane, error] = in_box.difference(site, own);
                if (!(2 * error <= WIDEST_DOUBT * curves.tolerance * length_of(slope_of(plane))))
                    return false;
            }
        }
        return true;
    }

    // It is a corner of three faces, so no plane may be negative there.
    std::optional<Vec2> junction(const Owners& meeting, const Owners& kept) const override {
        if (!may_be_flat || meeting.size() != 3 ||
            *std::min_element(meeting.begin(), meeting.end()) == NOBODY)
            return std::nullopt;
        const FittedPlane first = in_box.plane_between(meeting[1], meeting[0]);
        const FittedPlane second = in_box.plane_between(meeting[2], meeting[0]);
        const Vec2 u = slope_of(first);
        const Vec2 v = slope_of(second);
        const Vec2 shift =
            Vec2{second.centre * u[1] - first.centre * v[1], first.centre * v[0] - second.centre * u[0]} *
            (1 / (u[0] * v[1] - u[1] * v[0]));
        for (const int site : kept) {
            auto stands_for = [&](int own) { return site == own || in_box.are_alike(site, own); };
            if (!in_box.is_finite(site) || std::any_of(meeting.begin(), meeting.end(), stands_for)) continue;
            const FittedPlane other = in_box.plane_between(site, meeting[0]);
            if (!(other.centre + dot(slope_of(other), shift) >= 0)) return std::nullopt;
        }
        return in_box.grid.centre + shift;
    }

private:
    const Curves curves;
    Samples on_line;
    Samples in_box;
    Box<2> last_box;
    bool may_be_flat = false;
    int64_t boxes_seen = 0;
    std::vector<int64_t> last_box_owned;  // for each site, the last on whose perimeter it owned a part
    // Of the line that is being crossed.
    double precision = 0;
    double shortest = 0;
    int owner = NOBODY;
    std::vector<Crossing>* crossings = nullptr;
    std::deque<Owners> kept_at_depth;
    Owners pair = Owners(2);

    Vec2 slope_of(const FittedPlane& plane) const {
        return make_vec<2>([&](int k) { return plane.rise[k] / in_box.grid.half[k]; });
    }

    void change_owner(double at, int next) {
        if (next != owner) crossings->push_back({at, next});
        owner = next;
    }

    void cross_part(const Line& part, const Owners& candidates, size_t depth) {
        if (candidates.empty()) return change_owner(part.from, NOBODY);
        if (candidates.size() == 1 && candidates[0] == owner) return;
        if (depth >= kept_at_depth.size()) kept_at_depth.resize(depth + 1);
        Owners& kept = kept_at_depth[depth];
        const double length = part.to - part.from;
        auto cross_halves = [&] {
            const double middle = 0.5 * (part.from + part.to);
            cross_part({part.axis, part.across, part.from, middle}, kept, depth + 1);
            cross_part({part.axis, part.across, middle, part.to}, kept, depth + 1);
        };
        on_line.move_to({part.point(part.from), part.point(part.to)}, true);
        const bool is_crowded = on_line.screen(candidates, [](int) { return false; }, kept);
        if (is_crowded && length > shortest) return cross_halves();
        on_line.take(kept);
        drop_if(kept, [&](int site) { return !on_line.may_win(site); });

        if (kept.size() == 1) return change_owner(part.from, kept[0]);
        const bool is_simple = kept.empty() || (kept.size() == 2 && tie_in_one_place(kept, length));
        if (!is_simple && length > shortest) return cross_halves();
        change_owner(part.from, on_line.winners[0]);
        const auto& points = on_line.grid.points;
        for (int i = 1; i < on_line.grid.count; i++) {
            if (on_line.winners[i] == owner) continue;
            const Line gap{part.axis, part.across, points[i - 1][part.axis], points[i][part.axis]};
            const bool has_root = owner != NOBODY && on_line.winners[i] != NOBODY;
            change_owner(has_root ? root_in(gap, i) : 0.5 * (gap.from + gap.to), on_line.winners[i]);
        }
    }

    // Two sites can tie only where the plane of their difference is within its error of 0.
    bool tie_in_one_place(const Owners& two, double length) const {
        if (on_line.tie_once(two[0], two[1])) return true;
        const auto [plane, error] = on_line.difference(two[0], two[1]);
        return error * length < shortest * plane.swing();
    }

    // Where the winners of the sample at the gap's end and of the one before it tie, by false position.
    double root_in(Line gap, int sample) {
        constexpr int MOST_STEPS = 40;
        pair = {on_line.winners[sample], owner};
        auto known_at = [&](int point) {
            return with_tie(on_line.of(pair[0]).values[point], on_line.of(pair[1]).values[point],
                            pair[0] > pair[1]);
        };
        double before = known_at(sample - 1);
        double after = known_at(sample);
        const double enough = precision * (before - after) / (gap.to - gap.from);
        auto guess = [&] {
            return clamped(gap.from + (gap.to - gap.from) * (before / (before - after)), gap.from, gap.to);
        };
        for (int steps = 0; steps < MOST_STEPS && gap.to - gap.from > precision; steps++) {
            // False position can crawl, so it alternates with halving after a while.
            const double at = steps > 4 && steps % 2 ? 0.5 * (gap.from + gap.to) : guess();
            const Vec2 point = curves.inside(gap.point(at));
            double values[2];
            on_line.errors->measure(&point, 1, pair, values);
            const double value = with_tie(values[0], values[1], pair[0] > pair[1]);
            (value > 0 ? gap.from : gap.to) = at;
            (value > 0 ? before : after) = value;
            if (magnitude(value) <= enough) break;
        }
        return guess();
    }
};

}  // namespace

std::unique_ptr<Boundaries> curved_boundaries(const Vec2* places, int count, Curves curves) {
    return std::make_unique<CurvedBoundaries>(places, count, std::move(curves));
}

}  // namespace annstore
