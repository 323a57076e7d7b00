// An interval is divided where the winners at its two ends cross. Each part keeps the sites that neither of
// its own ends' winners beats.
#include "construct/planar/cut_winners.hpp"

#include "construct/planar/cut_screen.hpp"

namespace annstore {
namespace {

constexpr int WORK_OF_A_VISIT = 12;
constexpr size_t LONG_INTERVAL = 1024;

// `MakeLine` gives a cut's line, as cut_lines.hpp has them.
template <class MakeLine>
class WinnersOn final : public CutWinners {
public:
    WinnersOn(MakeLine make_line, Host& host, const int64_t* ids, SiteTable sites, int count,
              SiteField place_field)
        : make_line(make_line),
          host(host),
          ids(ids),
          sites(sites),
          place_field(place_field),
          claim_of(count) {}

    void find(const Cell& cell, Cut cut, Contenders contenders, Gap gap, Claims& out) override {
        constexpr int FEW = 32;
        const Line line = make_line(cut, gap);
        const double from = cell.low[1 - cut.axis];
        const double to = cell.high[1 - cut.axis];
        host.tick(1 + int64_t(contenders.count()) / 16);
        work += WORK_OF_A_VISIT * int64_t(contenders.count());
        current = {cut, &out, out.size()};
        if constexpr (Line::IS_MONOTONE) {
            if (contenders.end - contenders.begin > FEW)
                return settle(line, from, to, {0, 0, screen.pass(line, sites, contenders, from, to)});
        }
        if (contenders.count()) settle(line, from, to, contenders);
    }

private:
    using Line = std::invoke_result_t<MakeLine, Cut, Gap>;
    using Shape = typename Line::Shape;

    struct Entry {
        Shape shape;
        Heights heights;  // at the ends of its interval
        int site;
    };
    struct End {
        double at;
        typename Line::Point point;
        Shape winner;
    };
    // No entry after its own is in use when it is divided.
    struct Interval {
        End from;
        End to;
        size_t begin;
        size_t end;
    };

    const MakeLine make_line;
    Host& host;
    const int64_t* const ids;
    const SiteTable sites;
    const SiteField place_field;
    // Stacks. A vector would clear them as it grew.
    std::unique_ptr<Entry[]> entries;
    std::unique_ptr<double[]> middles;  // each entry's height where its interval is divided
    size_t capacity = 0;
    std::vector<size_t> claim_of;  // where each site's last claim is
    struct {
        Cut cut;
        Claims* claims;
        size_t first_claim;
    } current{};
    std::vector<size_t> recent = std::vector<size_t>(1024);
    // These two bound the time and the memory that ties can take.
    int64_t visits_left = 0;
    size_t max_entries = 0;
    std::conditional_t<Line::IS_MONOTONE, CutScreen<Line>, std::nullptr_t> screen{};

    static End end_at(const Line& line, double at) { return {at, line.point_at(at), {}}; }

    void settle(const Line& line, double from, double to, Contenders contenders) {
        constexpr int64_t VISITS_EACH = 128;
        make_room(contenders.count());
        Interval whole{end_at(line, from), end_at(line, to), 0, 0};
        contenders.for_each([&](int site) {
            const Shape shape = line.shape_of(sites[site]);
            if (merges_with_copy(site, whole.end)) return;
            entries[whole.end++] = {
                shape, {line.height(shape, whole.from.point), line.height(shape, whole.to.point)}, site};
        });
        const size_t count = whole.end;
        whole.from.winner =
            entries[lowest(0, count, [&](size_t j) { return entries[j].heights.from; })].shape;
        whole.to.winner = entries[lowest(0, count, [&](size_t j) { return entries[j].heights.to; })].shape;
        visits_left = VISITS_EACH * int64_t(count);
        max_entries = 2 * count + 8 * LONG_INTERVAL;
        divide(line, whole, 0, 0);
    }

    // Sites at one place have the same distances, so the one with the least id stands for them all.
    // Remembering one place for each hash finds nearly every copy.
    bool merges_with_copy(int site, size_t entered) {
        const double* place = sites[site][place_field];
        uint64_t bits[2];
        std::memcpy(bits, place, sizeof bits);
        size_t& at = recent[scramble(scramble(bits[0] ^ bits[0] >> 32) ^ bits[1] ^ bits[1] >> 32) >> 54];
        if (at >= entered || !std::equal(place, place + 2, sites[entries[at].site][place_field])) {
            at = entered;
            return false;
        }
        if (ids[site] < ids[entries[at].site]) entries[at].site = site;
        return true;
    }

    void make_room(size_t wanted, size_t in_use = 0) {
        if (wanted <= capacity) return;
        capacity = wanted + wanted / 4;
        auto grow = [&](auto& stack) {
            auto* larger = new std::remove_reference_t<decltype(stack[0])>[capacity];
            std::copy_n(stack.get(), in_use, larger);
            stack.reset(larger);
        };
        grow(entries);
        grow(middles);
    }

    template <class Value>
    static size_t lowest(size_t begin, size_t end, Value value) {
        size_t best = begin;
        double least_value = INF;
        for (size_t j = begin; j < end; j++) {
            const double next = value(j);
            best = next < least_value ? j : best;
            least_value = least(next, least_value);
        }
        return best;
    }

    // It only has to be near the crossing.
    static double where_to_divide(const Line& line, const Interval& interval) {
        const End& from = interval.from;
        const End& to = interval.to;
        const double lead = line.height(to.winner, from.point) - line.height(from.winner, from.point);
        const double lag = line.height(from.winner, to.point) - line.height(to.winner, to.point);
        const double share = lead / (lead + lag);
        const bool crosses = share > 0 && share < 1 && line.is_nearly_straight(to.at - from.at);
        return from.at + (to.at - from.at) * (crosses ? clamped(share, 0.02, 0.98) : 0.5);
    }

    // `stalls` counts the divisions above it, in a row, that left nearly every site in both parts.
    void divide(const Line& line, const Interval& interval, int depth, int stalls) {
        constexpr int MAX_DEPTH = 64;
        constexpr int MAX_STALLS = 3;
        constexpr size_t FEW_ENOUGH = 3;  // of which two are winners as a rule
        const size_t count = interval.end - interval.begin;
        const bool is_spent = visits_left < 0 || interval.end > max_entries;
        if (count <= FEW_ENOUGH || depth > MAX_DEPTH || stalls > MAX_STALLS || is_spent)
            return grant(interval);
        End middle = end_at(line, where_to_divide(line, interval));
        if (!(interval.from.at < middle.at && middle.at < interval.to.at)) return grant(interval);
        visits_left -= int64_t(count);
        work += WORK_OF_A_VISIT * int64_t(count);
        auto at_middle = [&](size_t j) { return middles[j] = line.height(entries[j].shape, middle.point); };
        middle.winner = entries[lowest(interval.begin, interval.end, at_middle)].shape;
        Interval second = part_of<false>(line, interval, interval.end, middle, interval.to);
        Interval first = part_of<true>(line, interval, second.end, interval.from, middle);
        const bool has_stalled = 8 * (first.end - second.begin) > 15 * count &&
                                 line.is_nearly_straight(interval.to.at - interval.from.at);
        if (count > LONG_INTERVAL) {  // whose own entries are no longer needed
            std::copy(entries.get() + second.begin, entries.get() + first.end,
                      entries.get() + interval.begin);
            for (size_t* position : {&second.begin, &second.end, &first.begin, &first.end})
                *position -= count;
        }
        divide(line, first, depth + 1, has_stalled ? stalls + 1 : 0);
        divide(line, second, depth + 1, has_stalled ? stalls + 1 : 0);
    }

    // Drops the sites that the winner at either end beats on the whole part.
    template <bool IS_FIRST>
    Interval part_of(const Line& line, const Interval& whole, size_t begin, const End& from, const End& to) {
        auto bar_of = [&](const Shape& winner) {
            return line.bar_of(winner, {line.height(winner, from.point), line.height(winner, to.point)},
                               to.at - from.at);
        };
        const auto first_bar = bar_of(from.winner);
        const auto second_bar = bar_of(to.winner);
        make_room(begin + whole.end - whole.begin, begin);
        Entry* const all = entries.get();
        const double* const at_middle = middles.get();
        size_t end = begin;
        for (size_t j = whole.begin; j < whole.end; j++) {
            const Entry& entry = all[j];
            const Heights heights = IS_FIRST ? Heights{entry.heights.from, at_middle[j]}
                                             : Heights{at_middle[j], entry.heights.to};
            const bool loses_to_first = line.is_above(first_bar, entry.shape, heights);
            const bool loses_to_second = line.is_above(second_bar, entry.shape, heights);
            all[end] = {entry.shape, heights, entry.site};
            end += !(loses_to_first | loses_to_second);
        }
        return {from, to, begin, end};
    }

    // Intervals come in order, so a site's claim only has to grow at its far end.
    void grant(const Interval& interval) {
        Claims& claims = *current.claims;
        for (size_t j = interval.begin; j < interval.end; j++) {
            const int site = entries[j].site;
            size_t& at = claim_of[site];
            if (at < current.first_claim || at >= claims.size() || claims[at].site != site) {
                at = claims.size();
                claims.push_back({site, current.cut.axis, current.cut.at, interval.from.at, 0});
            }
            claims[at].to = interval.to.at;
        }
    }
};

}  // namespace

// No point of the cell is farther from a site than a point of its boundary is, plus `length`. Two reported
// distances take 100 steps each, and the heights and the bar under 56 more. On the sphere the unit vectors
// of two sites and of the interval's ends err too, absolutely: 4 * UNIT_VECTOR_STEPS, which is less than
// a further pi allows for.
Gap gap_within(const CutMetric& metric, const Cell& cell) {
    return {rounding(256), metric.unit_vector ? 2 * PI : cell.side(0) + cell.side(1) + UNDERFLOW_ERROR};
}

std::unique_ptr<CutWinners> make_cut_winners(const Geometry& geometry, Host& host, const int64_t* ids,
                                             SiteTable sites, int count) {
    const CutMetric metric = geometry.known_cut_metric();
    auto on = [&](auto make_line) -> std::unique_ptr<CutWinners> {
        return std::make_unique<WinnersOn<decltype(make_line)>>(make_line, host, ids, sites, count,
                                                                geometry.layout().site_place);
    };
    auto in_plane = [&](auto power) {
        return on([power](Cut cut, Gap gap) { return PlaneLine(power, cut, gap); });
    };
    if (metric.unit_vector)
        return on([field = *metric.unit_vector](Cut cut, Gap gap) { return SphereLine(field, cut, gap); });
    if (metric.power == INF) return in_plane(Longest{});
    if (metric.power == 2) return in_plane(Squares{});
    return metric.power == 3 ? in_plane(Cubes{}) : in_plane(AnyPower{{}, metric.power});
}

}  // namespace annstore
