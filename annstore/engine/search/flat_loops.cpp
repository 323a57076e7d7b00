#include "search/flat_loops.hpp"

#include "search/flat_mates.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// One query's search: depth first, nearest child first.
template <int AXES, class Shortlist>
class FlatWalk : public FlatSeeker<AXES, Shortlist> {
    using Seeker = FlatSeeker<AXES, Shortlist>;

public:
    using Seeker::asked;  // its `link` is the next to open
    using Seeker::point;
    Node* node;  // what that link leads to

    void start(const FlatTask& task, FlatQuery& query) {
        Seeker::start(task, query);
        reach = short_code_of(this->limit, FANOUT - 1);
        depth = 0;
        branches = 0;
    }

    bool can_open_branch() const {
        return (node->kind == NodeKind::TREE_BRANCH) & (depth < MAX_FLAT_DEPTH) &
               (branches < MAX_FLAT_BRANCHES);
    }
    bool can_scan_leaf() const { return branches < MAX_FLAT_BRANCHES && this->can_scan(*node); }

    // This and `back_up` return whether there is a child within reach.
    bool open_branch() {
        auto& branch = *static_cast<TreeBranch*>(node);
        branches = branch.twin ? MAX_FLAT_BRANCHES : branches + 1;  // Copies are for the general search.
        Level& level = path[depth++];
        level.branch = &branch;
        FloatLanes codes[VECTORS];
        for (int i = 0; i < VECTORS; i++) {
            const double* summaries = branch.summaries + ptrdiff_t(i) * FLOAT_LANES;
            const HalfWordLanes halves = high_halves(point.square_to_boxes(summaries) + LEAST_SQUARE,
                                                     point.square_to_boxes(summaries + LANES) + LEAST_SQUARE);
            const HalfWordLanes children = order_of_halves() + i * FLOAT_LANES;
            codes[i] = FloatLanes(children < branch.count ? (halves & -FANOUT) | children : NO_CODE);
        }
        return take_nearest(level, codes);
    }

    void lower_reach(const FlatTask& task) {
        const double found = this->lower_limit(task);
        // Eps may be spent only once the wanted sites are sure to be within max_distance.
        const bool may_spend = task.discount < 1 && found <= asked->best->sure_limit();
        reach = least(short_code_of(may_spend ? found * task.discount : found, FANOUT - 1), reach);
    }

    // Turns to the deepest branch that still has a child within reach.
    bool back_up() {
        uint32_t levels = 0;
        for (int at = 0; at < depth; at++) {
            FloatLanes lowest = path[at].codes[0];
            for (int i = 1; i < VECTORS; i++) lowest = least(path[at].codes[i], lowest);
            levels |= uint32_t(at_most(lowest, splat(reach)) != 0) << at;
        }
        depth = floor_log2(2 * levels + 1);
        return depth;
    }
    void take_next_child() { take_nearest(path[depth - 1], path[depth - 1].codes); }

private:
    static constexpr int VECTORS = FANOUT / FLOAT_LANES;

    // A branch on the path, and for each child that remains a short code of its bound and its number.
    struct Level {
        FloatLanes codes[VECTORS];
        TreeBranch* branch;
    };

    float reach;  // the short code of the limit, less eps
    int depth;
    int branches;
    Level path[MAX_FLAT_DEPTH];

    bool take_nearest(Level& level, const FloatLanes* codes) {
        FloatLanes lowest = codes[0];
        for (int i = 1; i < VECTORS; i++) lowest = least(codes[i], lowest);
        const float nearest = least_lane(lowest);
        for (int i = 0; i < VECTORS; i++)
            level.codes[i] = codes[i] > nearest ? codes[i] : bits_as<float>(NO_CODE);
        asked->link = &level.branch->links[bits_as<uint32_t>(nearest) % FANOUT];
        return nearest <= reach;
    }
};

constexpr int WALKS_IN_STEP = 32;

// A lone walk spends most of its time waiting for the result that chooses its next step. So several take
// each kind of step in turn. Sets of walks are masks, which need no jump that the processor must guess.
template <class Walk>
[[gnu::flatten, gnu::noinline]] void walk_in_step(const FlatTask& task, FlatQuery* queries, int count) {
    Walk walks[WALKS_IN_STEP];
    // Those of the set for which the step returns true.
    auto where = [&](uint32_t set, auto step) {
        uint32_t passed = 0;
        for (; set; set &= set - 1) passed |= uint32_t(step(walks[first_bit(set)])) << first_bit(set);
        return passed;
    };
    auto each = [&](uint32_t set, auto step) {
        for (; set; set &= set - 1) step(walks[first_bit(set)]);
    };
    auto find_node = [&](Walk& walk) {
        walk.node = task.cursor.find(*walk.asked->link);
        if (!walk.node) walk.asked->outcome = FlatQuery::WAITING;
        return walk.node != nullptr;
    };
    for (int i = 0; i < count; i++) {
        queries[i].outcome = FlatQuery::DECLINED;  // if it drops out in any other way
        walks[i].start(task, queries[i]);
    }
    uint32_t finished = 0;
    for (auto moving = uint32_t(low_bits(count)); moving;) {
        uint32_t at_leaf = 0;
        uint32_t backing_up = 0;
        while (moving) {
            const uint32_t found = where(moving, find_node);
            const uint32_t at_branch = where(found, [](Walk& walk) { return walk.can_open_branch(); });
            at_leaf |= found & ~at_branch;
            moving = where(at_branch, [](Walk& walk) { return walk.open_branch(); });
            backing_up |= at_branch & ~moving;
        }
        at_leaf = where(at_leaf, [](Walk& walk) { return walk.can_scan_leaf(); });
        each(at_leaf, [&](Walk& walk) { walk.scan(task, *walk.node); });
        each(at_leaf, [&](Walk& walk) { walk.lower_reach(task); });
        backing_up |= at_leaf;
        moving = where(backing_up, [](Walk& walk) { return walk.back_up(); });
        each(moving, [](Walk& walk) { walk.take_next_child(); });
        finished |= backing_up & ~moving;
    }
    each(finished, [&](Walk& walk) { walk.asked->outcome = walk.finish(task); });
}

template <int AXES, class Shortlist>
void walk_all(const FlatTask& task, FlatQuery* queries, int count) {
    for (int first = 0, size = 0; first < count; first += size) {
        size = task.seeks_mates ? walk_as_mates<AXES, Shortlist>(task, queries + first, count - first) : 0;
        if (size) continue;
        size = least(WALKS_IN_STEP, count - first);
        walk_in_step<FlatWalk<AXES, Shortlist>>(task, queries + first, size);
    }
}

template <int AXES>
void walk_with_axes(const FlatTask& task, FlatQuery* queries, int count) {
    if (task.wanted == 1) walk_all<AXES, LaneShortlist<1>>(task, queries, count);
    else if (task.wanted == 2) walk_all<AXES, LaneShortlist<2>>(task, queries, count);
    else if (task.wanted < 15) walk_all<AXES, SortedShortlist<16>>(task, queries, count);
    else walk_all<AXES, SortedShortlist<32>>(task, queries, count);
}

}  // namespace

void walk_flat(const FlatTask& task, FlatQuery* queries, int count) {
    assert(1 <= task.wanted && task.wanted <= MAX_FLAT_WANTED);
    switch (task.form.axes) {
        case 1: return walk_with_axes<1>(task, queries, count);
        case 2: return walk_with_axes<2>(task, queries, count);
        case 3: return walk_with_axes<3>(task, queries, count);
        default: return walk_with_axes<4>(task, queries, count);
    }
}

}  // namespace annstore::ANNSTORE_LEVEL
