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

// Depth first, nearest child first.
template <int AXES>
class FlatWalk {
public:
    void start(const FlatTask& task, const FlatQuery& asked) {
        std::copy_n(asked.query[task.form.vector], AXES, point.vector);
        point.is_scaled = task.form.is_scaled;
        const double widest = least(task.form.square_of(asked.best->limit()), LARGEST / 4);
        limit = above_code(widest + LEAST_SQUARE, SEAT_MASK, task.form.slack);
        reach = limit;
        link = asked.link;
        depth = 0;
        branches = 0;
    }

    // Opens the next node if it is a branch. Returns whether it did, and has a child within reach.
    bool descend(const Cursor& cursor) {
        node = link ? cursor.find(*link) : nullptr;
        if (!node || node->kind != NodeKind::TREE_BRANCH) return false;
        auto& branch = *static_cast<TreeBranch*>(node);
        if (branch.twin || depth == MAX_FLAT_DEPTH || branches == MAX_FLAT_BRANCHES) return false;
        branches++;
        Level& level = path[depth++];
        level.branch = &branch;
        Lanes lowest = splat(INF);
        for (int j = 0; j < FANOUT; j += LANES) {
            const auto bounds = WordLanes(point.square_to_boxes(branch.summaries + j) + LEAST_SQUARE);
            const auto codes = Lanes((bounds & -FANOUT) | (lane_numbers<WordLanes>() + j));
            level.codes[j / LANES] = first_lanes(codes, branch.count - j);
            lowest = least(level.codes[j / LANES], lowest);
        }
        take(level, least_lane(lowest));
        return link;
    }

    void prefetch_leaf() const {
        constexpr size_t LINES = 1 + AXES * FLAT_SLOTS * sizeof(double) / CACHE_LINE;
        if (!node) return;
        for (size_t line = 1; line <= LINES; line++)
            __builtin_prefetch(reinterpret_cast<const char*>(node) + line * CACHE_LINE);
    }

    template <class Shortlist>
    FlatQuery::Outcome finish(const FlatTask& task, FlatQuery& asked) {
        Shortlist shortlist(task.wanted, task.form.slack);
        const Leaf* leaves[FLAT_TURNS];
        int turns = 0;
        do {
            while (descend(task.cursor)) continue;
            if (!link) continue;
            asked.link = link;
            if (!node) return FlatQuery::WAITING;
            if (node->kind != NodeKind::TREE_LEAF || node->count > FLAT_SLOTS || turns == FLAT_TURNS)
                return FlatQuery::DECLINED;
            leaves[turns] = static_cast<const Leaf*>(node);
            const Block block = leaves[turns]->block;
            const FlatPoint<AXES> own = point;  // which no store can change
            shortlist.add(block, turns++, limit, [&](int j) {
                auto column = [&](int k) { return load(block.data + ptrdiff_t(k) * block.stride + j); };
                return own.square_to(column) + LEAST_SQUARE;
            });
            const double found = shortlist.limit();
            limit = least(found, limit);
            // Eps may be spent only once the wanted sites are sure to be within max_distance.
            const bool may_spend = task.discount < 1 && found <= asked.best->sure_limit();
            reach = least(may_spend ? found * task.discount : found, reach);
        } while (back_up());

        int seats[Shortlist::SIZE];
        const int count = shortlist.seats(limit, seats);
        if (!offer(task, asked, leaves, turns, seats, count)) return FlatQuery::DECLINED;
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
    // A branch on the path. The low bits of each child's bound give its number, which moves the bound by far
    // less than a limit is raised.
    struct Level {
        Lanes codes[FANOUT / LANES];
        double taken;  // the children that remain are those with a higher code
        TreeBranch* branch;
    };

    FlatPoint<AXES> point;
    double limit;  // no site with a higher square can enter the result
    double reach;  // the same, less eps
    Link* link;    // the next to open, or null
    Node* node;    // what `descend` found there
    int depth;
    int branches;
    Level path[MAX_FLAT_DEPTH];

    void take(Level& level, double code) {
        level.taken = code;
        link = code <= reach ? &level.branch->links[bits_as<uint64_t>(code) % FANOUT] : nullptr;
    }

    // Turns to the nearest child, of the deepest branch, that is still within reach.
    bool back_up() {
        for (; depth; depth--) {
            Level& level = path[depth - 1];
            Lanes lowest = splat(INF);
            for (const Lanes codes : level.codes) lowest = least(codes > level.taken ? codes : INF, lowest);
            if (!at_most(lowest, splat(reach))) continue;
            take(level, least_lane(lowest));
            return true;
        }
        return false;
    }

    // The limit rests on the shortlist's sites, so it is void, and nothing is offered, if a filter fails one.
    bool offer(const FlatTask& task, const FlatQuery& asked, const Leaf* const* leaves, int turns,
               const int* seats, int count) const {
        const Geometry& geometry = task.cursor.geometry;
        Nearest& best = *asked.best;
        if (best.filter && count == TOO_MANY) return false;
        for (int i = 0; i < count; i++) {
            const Block& block = leaves[seats[i] / FLAT_SLOTS]->block;
            const int slot = seats[i] % FLAT_SLOTS;  // which a damaged leaf's NaN can put past its end
            if (slot >= block.count || (best.filter && !best.filter->passes(block.id(slot)))) return false;
        }
        for (int turn = 0; count == TOO_MANY && turn < turns; turn++)
            geometry.scan(leaves[turn]->block, asked.query, best);
        for (int i = 0; i < count; i++) {
            const Block& block = leaves[seats[i] / FLAT_SLOTS]->block;
            const int slot = seats[i] % FLAT_SLOTS;
            auto column = [&](int k) { return block.data[ptrdiff_t(k) * block.stride + slot]; };
            const double key = task.form.is_key()
                                   ? point.square_to(column)
                                   : geometry.key(asked.query, task.form.whole_site(block, slot));
            best.evaluations++;
            best.offer(key, block.id(slot), slot);
        }
        return true;
    }
};

// Several walks go down to their first leaves in step, so that the processor need not wait for each.
template <int AXES>
void walk_in_step(const FlatTask& task, FlatQuery* queries, int count) {
    constexpr int IN_STEP = 8;
    FlatWalk<AXES> walks[IN_STEP];
    for (int first = 0; first < count; first += IN_STEP) {
        const int size = least(IN_STEP, count - first);
        for (int i = 0; i < size; i++) walks[i].start(task, queries[first + i]);
        for (bool is_moving = size > 1; is_moving;) {
            is_moving = false;
            for (int i = 0; i < size; i++) is_moving |= walks[i].descend(task.cursor);
        }
        for (int i = 0; i < size; i++) {
            if (i + 1 < size) walks[i + 1].prefetch_leaf();
            FlatQuery& asked = queries[first + i];
            if (task.wanted == 1) asked.outcome = walks[i].template finish<ShortlistOfOne>(task, asked);
            else if (task.wanted < 15)
                asked.outcome = walks[i].template finish<SortedShortlist<16>>(task, asked);
            else asked.outcome = walks[i].template finish<SortedShortlist<32>>(task, asked);
        }
    }
}

}  // namespace

void walk_flat(const FlatTask& task, FlatQuery* queries, int count) {
    assert(1 <= task.wanted && task.wanted <= MAX_FLAT_WANTED);
    switch (task.form.axes) {
        case 1: return walk_in_step<1>(task, queries, count);
        case 2: return walk_in_step<2>(task, queries, count);
        case 3: return walk_in_step<3>(task, queries, count);
        default: return walk_in_step<4>(task, queries, count);
    }
}

}  // namespace annstore::ANNSTORE_LEVEL
