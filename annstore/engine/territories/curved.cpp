// Boundaries under any distance, found from its values alone.
#include <deque>

#include "territories/samples.hpp"

namespace annstore {
namespace {

// These are shares of the tolerance: the diagonal of a box that is not divided, how far a boundary may seem
// to stray from a straight line, and the error of a crossing.
constexpr double SMALLEST_BOX = 1 / 4.0;
constexpr double MOST_STRAY = 1 / 3.0;
constexpr double CROSSING_ERROR = 1 / 1024.0;

class CurvedBoundaries final : public Boundaries {
    using OnLine = Samples<5>;
    using InBox = Samples<9>;

public:
    CurvedBoundaries(const Vec2* places, int count, Curves given)
        : Boundaries(places, false),
          curves(std::move(given)),
          on_line(curves, count),
          in_box(curves, count) {}

    int winner_at(const Vec2& point, const Owners& candidates) override {
        std::vector<double> values(candidates.size());
        curves.measure(&point, 1, candidates, values.data());
        const double lowest = *std::min_element(values.begin(), values.end());
        int best = INT32_MAX;
        for (size_t i = 0; i < values.size(); i++)
            if (values[i] <= lowest * (1 + OnLine::TIE)) best = least(candidates[i], best);
        return lowest < INF ? best : NOBODY;
    }

    void narrow(const Box<2>& box, const Owners& candidates, const Owners& around, Owners& kept) override {
        last_box = box;
        if (is_too_long(box)) {
            kept = candidates;
            return;
        }
        std::array<Vec2, 9> points{};
        const Vec2 marks[] = {box.low, (box.low + box.high) * 0.5, box.high};
        for (int i = 0; i < 9; i++) points[i] = {marks[i % 3][0], marks[i / 3][1]};
        in_box.take(points, candidates);
        // A site may win at its own place alone, which no sample need show.
        auto is_kept = [&](int site) { return box.holds(places[site]) || in_box.may_win(site); };
        kept.clear();
        std::copy_if(candidates.begin(), candidates.end(), std::back_inserter(kept), is_kept);
        for (const int site : around)
            if (site != NOBODY && !is_kept(site) && std::find(kept.begin(), kept.end(), site) == kept.end())
                kept.push_back(site);
    }

    void cross(const Line& line, int first, int last, const Owners& candidates,
               std::vector<Crossing>& out) override {
        const double largest = greatest(magnitude(line.from), magnitude(line.to));
        precision = greatest(CROSSING_ERROR * least(curves.tolerance, line.to - line.from),
                             RESOLUTION / 256 * largest);
        const size_t start = out.size();
        owner = first;
        crossings = &out;
        cross_part(line, candidates, 0);
        // The owners of the ends were found earlier, and perhaps less precisely. They must stand.
        if (out.size() > start && out[start].at == line.from) out[start].at += precision / 2;
        change_owner(line.to - precision / 2, last);
    }

    bool is_within_tolerance() const override {
        return !is_too_long(last_box) &&
               length_of(last_box.high - last_box.low) <= SMALLEST_BOX * curves.tolerance;
    }

    // At the corners of an owner's face no site is nearer. Inside it none is nearer by more than the error of
    // their difference. The slope of that difference turns the error into a length.
    bool is_flat(const Owners& around, const Owners& kept) const override {
        if (is_too_long(last_box)) return false;
        for (const int own : around) {
            if (own == NOBODY) return in_box.pivots.empty();
            for (const int site : kept) {
                if (site == own || in_box.loses_to(site, own) || in_box.are_alike(site, own)) continue;
                const InBox::Difference difference = in_box.difference(site, own);
                if (!(difference.error <= MOST_STRAY * curves.tolerance * length_of(slope_of(difference))))
                    return false;
            }
        }
        return true;
    }

    std::optional<Vec2> junction(const Owners& meeting, const Owners& kept) const override {
        if (is_too_long(last_box) || meeting.size() != 3 ||
            *std::min_element(meeting.begin(), meeting.end()) == NOBODY)
            return std::nullopt;
        const InBox::Difference first = in_box.difference(meeting[1], meeting[0]);
        const InBox::Difference second = in_box.difference(meeting[2], meeting[0]);
        const Vec2 u = slope_of(first);
        const Vec2 v = slope_of(second);
        const Vec2 shift = Vec2{second.values[CENTRE] * u[1] - first.values[CENTRE] * v[1],
                                first.values[CENTRE] * v[0] - second.values[CENTRE] * u[0]} *
                           (1 / (u[0] * v[1] - u[1] * v[0]));
        for (const int site : kept) {
            if (std::find(meeting.begin(), meeting.end(), site) != meeting.end()) continue;
            auto loses_to = [&](int own) { return in_box.loses_to(site, own); };
            if (std::any_of(meeting.begin(), meeting.end(), loses_to)) continue;
            const InBox::Difference other = in_box.difference(site, meeting[0]);
            if (!(other.values[CENTRE] + dot(slope_of(other), shift) >= 0)) return std::nullopt;
        }
        return (last_box.low + last_box.high) * 0.5 + shift;
    }

private:
    static constexpr int CENTRE = 4;

    const Curves curves;
    OnLine on_line;
    InBox in_box;
    Box<2> last_box;
    // Of the line that is being crossed.
    double precision = 0;
    int owner = NOBODY;
    std::vector<Crossing>* crossings = nullptr;
    std::deque<Owners> kept_at_depth;
    Owners pair = Owners(2);

    bool is_too_long(const Box<2>& box) const {
        return largest_magnitude(box.high - box.low) > curves.longest_side;
    }

    Vec2 slope_of(const InBox::Difference& difference) const {
        const Vec2 sides = last_box.high - last_box.low;
        const InBox::Values& v = difference.values;
        return {(v[CENTRE + 1] - v[CENTRE - 1]) / sides[0], (v[CENTRE + 3] - v[CENTRE - 3]) / sides[1]};
    }

    void change_owner(double at, int next) {
        if (next != owner) crossings->push_back({at, next});
        owner = next;
    }

    void cross_part(const Line& part, const Owners& candidates, size_t depth) {
        auto cross_halves = [&](const Owners& some) {
            const double middle = 0.5 * (part.from + part.to);
            cross_part({part.axis, part.across, part.from, middle}, some, depth + 1);
            cross_part({part.axis, part.across, middle, part.to}, some, depth + 1);
        };
        if (candidates.empty()) return change_owner(part.from, NOBODY);
        if (candidates.size() == 1 && candidates[0] == owner) return;
        if (part.to - part.from > curves.longest_side) return cross_halves(candidates);
        const double step = (part.to - part.from) / 4;
        std::array<Vec2, 5> points{};
        for (int i = 0; i < 5; i++) points[i] = part.point(i < 4 ? part.from + i * step : part.to);
        on_line.take(points, candidates);
        if (depth >= kept_at_depth.size()) kept_at_depth.resize(depth + 1);
        Owners& kept = kept_at_depth[depth];
        kept.clear();
        for (const int site : candidates)
            if (on_line.may_win(site)) kept.push_back(site);

        const bool is_simple = kept.size() == 2 && ties_once_at_most(kept[0], kept[1]);
        if (kept.size() > 1 && !is_simple && step > precision) return cross_halves(kept);
        if (kept.size() == 1) return change_owner(part.from, kept[0]);
        change_owner(part.from, on_line.winners[0]);
        for (int i = 1; i < 5; i++) {
            if (on_line.winners[i] == owner) continue;
            const Line gap{part.axis, part.across, points[i - 1][part.axis], points[i][part.axis]};
            const bool has_root = owner != NOBODY && on_line.winners[i] != NOBODY;
            change_owner(has_root ? root_in(gap, i) : gap.from + step / 2, on_line.winners[i]);
        }
    }

    bool ties_once_at_most(int site, int other) const {
        if (on_line.is_monotone()) return true;
        const OnLine::Difference difference = on_line.difference(site, other);
        const OnLine::Values& v = difference.values;
        const double sign = v[4] > v[0] ? 1 : -1;
        for (int i = 1; i < 5; i++)
            if (!(sign * (v[i] - v[i - 1]) > 2 * difference.error)) return false;
        return true;
    }

    // Where the winners of the sample at the gap's end and of the one before it tie, by false position.
    double root_in(Line gap, int sample) {
        constexpr int MOST_STEPS = 40;
        pair = {on_line.winners[sample], owner};
        const OnLine::Values known = on_line.difference(pair[0], pair[1]).values;
        double before = known[sample - 1];
        double after = known[sample];
        const double enough = precision * (before - after) / (gap.to - gap.from);
        auto guess = [&] {
            return clamped(gap.from + (gap.to - gap.from) * (before / (before - after)), gap.from, gap.to);
        };
        for (int steps = 0; steps < MOST_STEPS && gap.to - gap.from > precision; steps++) {
            const double at = guess();
            const Vec2 point = curves.inside(gap.point(at));
            double values[2];
            curves.measure(&point, 1, pair, values);
            const double value = OnLine::with_tie(values[0], values[1], pair[0] > pair[1]);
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
