// Traces the territories in a box, by cutting it in two until each part is simple.
//
// The owners along a cut are found once, when it is made, and both sides take them as given. A simple box
// joins the crossings on its perimeter by *chords* that do not cross. So the chords divide the plane properly
// whatever the distances are and however they round, and distances decide only how true that division is.
#pragma once
#include <deque>

#include "base/host.hpp"
#include "territories/boundaries.hpp"

namespace annstore {

struct Side {
    int first;  // the owner at its low end
    Crossing* begin;
    Crossing* end;

    int last() const { return begin < end ? end[-1].after : first; }
};

// sides[k] run along the axis k: at the low end of the other axis, and at its high end.
struct Patch {
    Box<2> box;
    Side sides[2][2];
};

struct Chord {
    Vec2 from;
    Vec2 to;
    int left;
    int right;
    bool is_exact;  // it is part of a straight boundary, and so in line with the next part
};

// A cut is this far along a side. It is no simple fraction, so that it misses what data has in line.
constexpr double CUT_SHARE = 0.49361715318732843;

class Tracer {
public:
    using TakeChords = std::function<void(const std::vector<Chord>&)>;

    Tracer(Boundaries& boundaries, Host& host, TakeChords take)
        : boundaries(boundaries), host(host), take(std::move(take)) {}

    // Calls `take` with the chords, some at a time. Every owner of the perimeter must be a candidate.
    void trace(const Patch& patch, const Owners& candidates);

private:
    // A crossing, as a walk anticlockwise round a box meets it.
    struct Gate {
        Vec2 point;
        int before;
        int after;
        int side;
        Crossing* crossing;
    };
    struct Level {
        Owners kept;
        std::vector<Crossing> cut;
    };

    Boundaries& boundaries;
    Host& host;
    const TakeChords take;
    std::deque<Level> levels;
    std::vector<Chord> chords;
    int64_t chords_taken = 0;
    // These are of the box in hand.
    std::vector<Gate> gates;
    Owners around;
    std::vector<std::pair<const Gate*, const Gate*>> pairs;
    std::vector<const Gate*> unpaired;
    Owners meeting;

    void visit(const Patch& patch, const Owners& candidates, size_t depth);
    void walk_round(const Patch& patch);
    bool pair_gates();
    bool is_settled(const Box<2>& box, const Owners& kept);
    bool is_homeless(int site, const Box<2>& box, const Owners& kept, bool is_any_part_enough);
    void join_anyhow(const Box<2>& box);
    void join_pairs(bool is_exact);
    void add_chord(const Chord& chord, Crossing* at_from, Crossing* at_to);
};

// The crossings of a line: strictly inside it and in order, and ending with the owner `last`.
void find_crossings(Boundaries& boundaries, const Line& line, int first, int last, const Owners& candidates,
                    std::vector<Crossing>& out);

}  // namespace annstore
