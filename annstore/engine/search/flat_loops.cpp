#include "search/flat_loops.hpp"

#include "search/shortlists.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

// A walk that would go deeper, or open more branches, is declined. That also ends one in a damaged tree.
constexpr int MAX_FLAT_DEPTH = 10;
constexpr int MAX_FLAT_BRANCHES = 64;

// A query's vector, and its squares to sites and to boxes.
template <int AXES>
struct FlatPoint {
    double vector[AXES];
    bool is_scaled;

    // These are the steps of the key, where the square is the key. `column(k)` gives the sites' numbers.
    template <class Column>
    auto square_to(Column column) const {
        auto sum = square(vector[0] - column(0));
        for (int k = 1; k < AXES; k++) sum += square(vector[k] - column(k));
        return is_scaled ? sum * column(AXES) : sum;
    }

    // The same steps on numbers that are no larger, and rounding is monotone.
    Lanes square_to_boxes(const double* summaries) const {
        auto column = [&](int k) { return load(summaries + ptrdiff_t(k) * FANOUT); };
        auto gap = [&](int k) {
            return greatest(greatest(column(k) - vector[k], column(AXES + k) + vector[k]), Lanes{});
        };
        Lanes sum = square(gap(0));
        for (int k = 1; k < AXES; k++) sum += square(gap(k));
        return is_scaled ? sum * column(2 * AXES) : sum;
    }
};

// One query's search: depth first, nearest child first.
template <int AXES, class Shortlist>
class FlatWalk {
public:
    FlatQuery* asked;  // its `link` is the next to open
    Node* node;        // what that leads to

    void start(const FlatTask& task, FlatQuery& query) {
        asked = &query;
        std::copy_n(query.query[task.form.vector], AXES, point.vector);
        point.is_scaled = task.form.is_scaled;
        const double widest = least(task.form.square_of(asked->best->limit()), LARGEST / 4);
        limit = above_code(widest + LEAST_SQUARE, SEAT_MASK, task.form.slack);
        reach = short_code_of(limit, FANOUT - 1);
        depth = 0;
        branches = 0;
        turns = 0;
        shortlist.clear();
    }

    bool can_open_branch() const {
        return (node->kind == NodeKind::TREE_BRANCH) & (depth < MAX_FLAT_DEPTH) &
               (branches < MAX_FLAT_BRANCHES);
    }
    bool can_scan_leaf() const {
        return node->kind == NodeKind::TREE_LEAF && node->count <= FLAT_SLOTS && turns < FLAT_TURNS &&
               branches < MAX_FLAT_BRANCHES;
    }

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

    void scan_leaf(const FlatTask& task) {
        leaves[turns] = static_cast<const Leaf*>(node);
        const Block block = leaves[turns]->block;
        const FlatPoint<AXES> own = point;  // which no store can change
        const Wanted wanted{task.wanted, task.form.slack};
        shortlist.add(block, turns++, limit, wanted, [&](int j) {
            auto column = [&](int k) { return load(block.data + ptrdiff_t(k) * block.stride + j); };
            return own.square_to(column) + LEAST_SQUARE;
        });
        __builtin_prefetch(block.data + block.ids_at);
    }

    void lower_limit(const FlatTask& task) {
        shortlist.settle();
        const double found = shortlist.limit({task.wanted, task.form.slack});
        limit = least(found, limit);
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

    FlatQuery::Outcome finish(const FlatTask& task) const {
        int seats[Shortlist::SIZE];
        if (turns && !offer(task, seats, shortlist.seats(limit, seats))) return FlatQuery::DECLINED;
        task.effort.tree_searches++;
        task.effort.approximations += task.discount < 1;
        task.effort.leaves += turns;
        for (int turn = 0; turn < turns; turn++) {
            task.cursor.note_use(*leaves[turn]);
            task.effort.planes += leaves[turn]->count;
        }
        return FlatQuery::ANSWERED;
    }

private:
    static constexpr int VECTORS = FANOUT / FLOAT_LANES;

    // A branch on the path, and for each child that remains a short code of its bound and its number.
    struct Level {
        FloatLanes codes[VECTORS];
        TreeBranch* branch;
    };

    FlatPoint<AXES> point;
    double limit;  // no site with a higher square can enter the result
    float reach;   // the short code of that, less eps
    int depth;
    int branches;
    int turns;
    const Leaf* leaves[FLAT_TURNS];
    Shortlist shortlist;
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

    // The limit rests on the shortlist's sites, so it is void, and nothing is offered, if a filter fails one.
    bool offer(const FlatTask& task, const int* seats, int count) const {
        const Geometry& geometry = task.cursor.geometry;
        Nearest& best = *asked->best;
        if (best.filter && count == TOO_MANY) return false;
        for (int turn = 0; count == TOO_MANY && turn < turns; turn++)
            geometry.scan(leaves[turn]->block, asked->query, best);
        alignas(64) double distances[round_up(Shortlist::SIZE, LANES)] = {};
        int64_t ids[Shortlist::SIZE];
        int found = 0;
        for (int i = 0; i < count; i++) {
            const Block& block = leaves[seats[i] / FLAT_SLOTS]->block;
            const int slot = seats[i] % FLAT_SLOTS;  // which a damaged leaf's NaN can put past its end
            if (slot >= block.count) return false;
            ids[found] = block.id(slot);
            if (best.filter && !best.filter->passes(ids[found])) return false;
            if (ids[found] == best.skipped) continue;
            auto column = [&](int k) { return block.data[ptrdiff_t(k) * block.stride + slot]; };
            distances[found++] = task.form.is_key()
                                     ? point.square_to(column)
                                     : geometry.key(asked->query, task.form.whole_site(block, slot));
        }
        best.evaluations += found;
        if constexpr (Shortlist::SIZE < LANES) {
            for (int i = 0; i < found; i++) distances[i] = distance_of(best.units(), distances[i]);
        } else if (best.units() == Units::SQUARE) {
            for (int i = 0; i < found; i += LANES) store(distances + i, square_root(load(distances + i)));
        }
        for (int i = 0; i < found; i++) best.offer(Hit{distances[i], ids[i]}, 0);
        return true;
    }
};

constexpr int WALKS_IN_STEP = 16;

// A lone walk spends most of its time waiting for the result that chooses its next step. So several take
// each kind of step in turn. Sets of walks are masks, which need no jump that the processor must guess.
template <class Walk>
[[gnu::flatten]] void walk_in_step(const FlatTask& task, FlatQuery* queries, int count) {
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
        each(at_leaf, [&](Walk& walk) { walk.scan_leaf(task); });
        each(at_leaf, [&](Walk& walk) { walk.lower_limit(task); });
        backing_up |= at_leaf;
        moving = where(backing_up, [](Walk& walk) { return walk.back_up(); });
        each(moving, [](Walk& walk) { walk.take_next_child(); });
        finished |= backing_up & ~moving;
    }
    each(finished, [&](Walk& walk) { walk.asked->outcome = walk.finish(task); });
}

template <int AXES>
void walk_with_axes(const FlatTask& task, FlatQuery* queries, int count) {
    auto* walk = walk_in_step<FlatWalk<AXES, SortedShortlist<32>>>;
    if (task.wanted < 15) walk = walk_in_step<FlatWalk<AXES, SortedShortlist<16>>>;
    if (task.wanted == 2) walk = walk_in_step<FlatWalk<AXES, LaneShortlist<2>>>;
    if (task.wanted == 1) walk = walk_in_step<FlatWalk<AXES, LaneShortlist<1>>>;
    for (int first = 0; first < count; first += WALKS_IN_STEP)
        walk(task, queries + first, least(WALKS_IN_STEP, count - first));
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
