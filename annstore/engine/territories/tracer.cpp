#include "territories/tracer.hpp"

#include <algorithm>
#include <cmath>

namespace annstore {
namespace {

// Rounding may have left an interval of one owner empty. It is dropped.
void put_in_order(const Line& line, int first, std::vector<Crossing>& crossings) {
    size_t count = 0;
    for (Crossing crossing : crossings) {
        if (!(crossing.at > line.from)) crossing.at = std::nextafter(line.from, INF);
        if (!(crossing.at < line.to)) crossing.at = std::nextafter(line.to, -INF);
        if (count && crossing.at <= crossings[count - 1].at) crossing.at = crossings[--count].at;
        if (crossing.after != (count ? crossings[count - 1].after : first)) crossings[count++] = crossing;
    }
    crossings.resize(count);
}

bool is_too_small_to_cut(const Box<2>& box) {
    constexpr double LEAST_SIDE = 1e-90;
    const double largest = greatest(largest_magnitude(box.low), largest_magnitude(box.high));
    return largest_magnitude(box.high - box.low) <= greatest(RESOLUTION * largest, LEAST_SIDE);
}

bool is_strictly_inside(const Vec2& point, const Box<2>& box) {
    return box.low[0] < point[0] && point[0] < box.high[0] && box.low[1] < point[1] && point[1] < box.high[1];
}

// A patch, cut across its longer side.
struct CutPatch {
    Line line{};
    int first = NOBODY;  // the owners of the line's ends
    int last = NOBODY;
    Patch patches[2];

    explicit CutPatch(const Patch& whole) : patches{whole, whole} {
        const Vec2 sides = whole.box.high - whole.box.low;
        const int k = sides[1] > sides[0];
        double at = whole.box.low[k] + CUT_SHARE * sides[k];
        while (!cut_sides(whole, k, at)) at = std::nextafter(at, INF);
        patches[0].box.high[k] = patches[1].box.low[k] = at;
        line = {1 - k, at, whole.box.low[1 - k], whole.box.high[1 - k]};
        first = patches[1].sides[k][0].first;
        last = patches[1].sides[k][1].first;
    }

    void set_cut(std::vector<Crossing>& cut) {
        patches[0].sides[line.axis][1] =
            patches[1].sides[line.axis][0] = {first, cut.data(), cut.data() + cut.size()};
    }

private:
    // False if a crossing is at that very place.
    bool cut_sides(const Patch& whole, int k, double at) {
        for (int end = 0; end < 2; end++) {
            const Side& side = whole.sides[k][end];
            Crossing* after = side.begin;
            while (after < side.end && after->at < at) after++;
            if (after < side.end && after->at == at) return false;
            patches[0].sides[k][end].end = after;
            patches[1].sides[k][end] = {patches[0].sides[k][end].last(), after, side.end};
        }
        return true;
    }
};

}  // namespace

void find_crossings(Boundaries& boundaries, const Line& line, int first, int last, const Owners& candidates,
                    std::vector<Crossing>& out) {
    out.clear();
    boundaries.cross(line, first, last, candidates, out);
    put_in_order(line, first, out);
}

void Tracer::trace(const Patch& patch, const Owners& candidates) {
    visit(patch, candidates, 0);
    take(chords);
}

void Tracer::visit(const Patch& patch, const Owners& candidates, size_t depth) {
    constexpr size_t CHORDS_AT_ONCE = 1 << 16;
    if (chords.size() >= CHORDS_AT_ONCE) {
        take(chords);
        chords_taken += int64_t(chords.size());
        chords.clear();
    }
    host.tick(int64_t(candidates.size()) + 1);
    if (depth == levels.size()) levels.emplace_back();
    auto& [kept, cut] = levels[depth];
    walk_round(patch);
    boundaries.narrow(patch.box, candidates, around, kept);
    if (is_settled(patch.box, kept)) return;

    CutPatch halves(patch);
    if (!is_too_small_to_cut(patch.box)) {
        find_crossings(boundaries, halves.line, halves.first, halves.last, kept, cut);
        halves.set_cut(cut);
        for (const Patch& half : halves.patches) visit(half, kept, depth + 1);
        return;
    }
    // A territory that is too small to be found gets a speck: an interval of one last cut.
    Owners homeless;
    for (const int site : kept)
        if (is_homeless(site, patch.box, kept, true)) homeless.push_back(site);
    homeless.push_back(halves.last);
    cut.clear();
    const double step = (halves.line.to - halves.line.from) / double(homeless.size() + 1);
    for (const int site : homeless) cut.push_back({halves.line.from + step * double(cut.size() + 1), site});
    put_in_order(halves.line, halves.first, cut);
    halves.set_cut(cut);
    for (const Patch& half : halves.patches) {
        walk_round(half);
        join_anyhow(half.box);
    }
}

void Tracer::walk_round(const Patch& patch) {
    gates.clear();
    around.clear();
    for (int number = 0; number < 4; number++) {
        const int k = number % 2;
        const bool is_high = number == 1 || number == 2;
        const Side& side = patch.sides[k][is_high];
        const Line line{k, (is_high ? patch.box.high : patch.box.low)[1 - k], 0, 0};
        for (ptrdiff_t i = 0, count = side.end - side.begin; i < count; i++) {
            Crossing* crossing = number < 2 ? side.begin + i : side.end - 1 - i;
            const int below = crossing > side.begin ? crossing[-1].after : side.first;
            const int after = number < 2 ? crossing->after : below;
            gates.push_back(
                {line.point(crossing->at), below + crossing->after - after, after, number, crossing});
            around.push_back(after);
        }
    }
    if (gates.empty()) around.push_back(patch.sides[0][0].first);
}

// Pairs the gates as brackets are, where a walk leaves an owner and comes back to it. False if the chord of a
// pair would lie along a side.
bool Tracer::pair_gates() {
    pairs.clear();
    unpaired.clear();
    for (const Gate& gate : gates) {
        if (unpaired.empty() || unpaired.back()->before != gate.after) {
            unpaired.push_back(&gate);
            continue;
        }
        pairs.emplace_back(unpaired.back(), &gate);
        unpaired.pop_back();
    }
    size_t front = 0;
    for (; front + 1 < unpaired.size() && unpaired.back()->before == unpaired[front]->after;
         unpaired.pop_back())
        pairs.emplace_back(unpaired.back(), unpaired[front++]);
    unpaired.erase(unpaired.begin(), unpaired.begin() + ptrdiff_t(front));
    return std::none_of(pairs.begin(), pairs.end(),
                        [](auto pair) { return pair.first->side == pair.second->side; });
}

// Adds the box's chords, unless it must be cut.
bool Tracer::is_settled(const Box<2>& box, const Owners& kept) {
    const bool is_straight = boundaries.are_straight;
    std::optional<Vec2> junction;
    bool is_simple = pair_gates();
    // Only a straight boundary is sure to pass on the right side of a junction.
    if (is_simple && !unpaired.empty() && (is_straight || pairs.empty())) {
        meeting.clear();
        for (const Gate* gate : unpaired) meeting.push_back(gate->after);
        junction = boundaries.junction(meeting, kept);
    }
    is_simple &= unpaired.empty() || (junction && is_strictly_inside(*junction, box));
    if (!boundaries.is_within_tolerance() && !(is_simple && boundaries.is_flat(around, kept))) return false;
    auto lacks_home = [&](int site) { return is_homeless(site, box, kept, is_straight); };
    if (std::any_of(kept.begin(), kept.end(), lacks_home)) return false;
    if (!is_simple) {
        join_anyhow(box);
        return true;
    }
    join_pairs(is_straight);
    for (size_t i = 0; junction && i < unpaired.size(); i++) {
        const Gate& gate = *unpaired[i];
        add_chord({gate.point, *junction, gate.before, gate.after, is_straight}, gate.crossing, nullptr);
    }
    return true;
}

// Whether the site is in the box and wins at its own place, but does not own all of the box, or else any
// part. Cutting on until it does finds a territory however small it is, and leaves its site inside it.
bool Tracer::is_homeless(int site, const Box<2>& box, const Owners& kept, bool is_any_part_enough) {
    const Vec2& place = boundaries.places[site];
    if (!box.holds(place)) return false;
    const bool has_part = std::find(around.begin(), around.end(), site) != around.end();
    if (has_part && (is_any_part_enough || gates.empty())) return false;
    Owners likely{site};  // Most that lose do so to one of these, and `kept` may be long.
    std::copy_if(around.begin(), around.end(), std::back_inserter(likely),
                 [](int own) { return own != NOBODY; });
    return boundaries.winner_at(place, likely) == site && boundaries.winner_at(place, kept) == site;
}

// For a box in which any proper division will do.
void Tracer::join_anyhow(const Box<2>& box) {
    if (pair_gates() && unpaired.empty()) return join_pairs(false);
    Vec2 offset{};
    const Vec2 centre = (box.low + box.high) * 0.5;
    for (const Gate& gate : gates) offset = offset + (gate.point - centre);
    const Vec2 hub = centre + offset * (0.75 / double(gates.size()));
    for (const Gate& gate : gates)
        add_chord({gate.point, hub, gate.before, gate.after, false}, nullptr, nullptr);
}

void Tracer::join_pairs(bool is_exact) {
    for (const auto& [first, second] : pairs)
        add_chord({first->point, second->point, first->before, first->after, is_exact}, first->crossing,
                  second->crossing);
}

// An exact chord lengthens one that is in hand, if it can. That only saves work.
void Tracer::add_chord(const Chord& chord, Crossing* at_from, Crossing* at_to) {
    if (!chord.is_exact) return chords.push_back(chord);
    auto is_in_hand = [&](const Crossing* crossing) { return crossing && crossing->chord >= chords_taken; };
    int64_t number = chords_taken + int64_t(chords.size());
    if (is_in_hand(at_from) || is_in_hand(at_to)) {
        const bool is_at_from = is_in_hand(at_from);
        number = (is_at_from ? at_from : at_to)->chord;
        Chord& earlier = chords[number - chords_taken];
        ((earlier.left == chord.left) == is_at_from ? earlier.to : earlier.from) =
            is_at_from ? chord.to : chord.from;
    } else {
        chords.push_back(chord);
    }
    for (Crossing* crossing : {at_from, at_to})
        if (crossing) crossing->chord = number;
}

}  // namespace annstore
