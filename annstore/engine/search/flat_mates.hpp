// Queries that lie in the box of one leaf, as its own sites do in a self-join, find its neighbours together.
//
// Each scans that leaf first. They then go up the path to it and down the other children, as a mask with a
// bit for each query. Only exact searches do this, since it opens leaves in an order that the batch decides.
#pragma once
#include "search/flat_seeker.hpp"

namespace annstore::ANNSTORE_LEVEL {

constexpr int MAX_MATES = 64;

// One child's box, and its least scale.
template <int AXES>
struct FlatBox {
    double low[AXES];
    double negated_high[AXES];
    double scale;

    FlatBox() = default;
    FlatBox(const TreeBranch& branch, int child) : scale(branch.summaries[2 * AXES * FANOUT + child]) {
        for (int k = 0; k < AXES; k++) {
            low[k] = branch.summaries[k * FANOUT + child];
            negated_high[k] = branch.summaries[(AXES + k) * FANOUT + child];
        }
    }

    bool holds(const double* vector) const {
        bool is_inside = true;
        for (int k = 0; k < AXES; k++) is_inside &= (low[k] <= vector[k]) & (vector[k] <= -negated_high[k]);
        return is_inside;
    }
};

// The way down from a root to the leaf that is nearest to a query.
template <int AXES>
struct Home {
    TreeBranch* path[MAX_FLAT_DEPTH];
    int taken[MAX_FLAT_DEPTH];
    int depth = 0;
    const Node* leaf = nullptr;  // null if a record is missing, or the way is not one that a flat walk takes
    FlatBox<AXES> box{};

    Home(const FlatTask& task, const FlatQuery& query) {
        FlatPoint<AXES> point{{}, false};
        std::copy_n(query.query[task.form.vector], AXES, point.vector);
        Node* node = task.cursor.find(*query.link);
        for (; node && node->kind == NodeKind::TREE_BRANCH && depth < MAX_FLAT_DEPTH; depth++) {
            path[depth] = static_cast<TreeBranch*>(node);
            const TreeBranch& branch = *path[depth];
            alignas(64) double bounds[FANOUT];
            Lanes lowest = splat(INF);
            for (int j = 0; j < FANOUT; j += LANES) {
                store(bounds + j, point.square_to_boxes(branch.summaries + j));
                lowest = least(load(bounds + j), lowest);
            }
            const uint64_t nearest = mask_within(bounds, branch.count, least_lane(lowest));
            if (!nearest || branch.twin) return;
            taken[depth] = first_bit(nearest);
            node = task.cursor.find(branch.links[taken[depth]]);
        }
        if (!depth || !node || node->kind != NodeKind::TREE_LEAF || node->count > FLAT_SLOTS) return;
        leaf = node;
        box = {*path[depth - 1], taken[depth - 1]};
    }
};

template <int AXES, class Shortlist>
class Mates {
public:
    Mates(const FlatTask& task, const Home<AXES>& home, FlatQuery* queries, int count)
        : task(task), home(home), count(count), going(low_bits(count)) {
        for (int i = 0; i < round_up(count, LANES); i++) {
            for (int k = 0; k < AXES; k++)
                vectors[k][i] = queries[least(i, count - 1)].query.at(task.form.vector, k);
            limits[i] = 0;
        }
        for (int i = 0; i < count; i++) seekers[i].start(task, queries[i]);
    }

    void answer() {
        scan(*home.leaf, going);
        for (int depth = home.depth - 1; depth >= 0; depth--)
            visit(*home.path[depth], ~(1U << home.taken[depth]), going, depth + 1);
        for (; going; going &= going - 1)
            seekers[first_bit(going)].asked->outcome = seekers[first_bit(going)].finish(task);
    }

private:
    const FlatTask& task;
    const Home<AXES>& home;
    const int count;
    uint64_t going;  // those that have not dropped out
    int branches = 0;
    alignas(64) double vectors[AXES][MAX_MATES];
    alignas(64) double limits[MAX_MATES];
    FlatSeeker<AXES, Shortlist> seekers[MAX_MATES];

    void drop(uint64_t mates, FlatQuery::Outcome outcome, Link* link = nullptr) {
        going &= ~mates;
        for (; mates; mates &= mates - 1) {
            seekers[first_bit(mates)].asked->outcome = outcome;
            seekers[first_bit(mates)].asked->link = link;
        }
    }

    [[gnu::flatten]] void scan(const Node& leaf, uint64_t mates) {
        uint64_t unable = 0;
        for (uint64_t rest = mates; rest; rest &= rest - 1) {
            if (seekers[first_bit(rest)].can_scan(leaf)) seekers[first_bit(rest)].scan(task, leaf);
            else unable |= rest & -rest;
        }
        for (uint64_t rest = mates & ~unable; rest; rest &= rest - 1) {
            seekers[first_bit(rest)].lower_limit(task);
            limits[first_bit(rest)] = seekers[first_bit(rest)].limit;
        }
        drop(unable, FlatQuery::DECLINED);
    }

    // Both bounds below take the steps of FlatPoint::square_to_boxes, on numbers that are no larger.
    template <class Gap, class Scale>
    Lanes bound_of(Gap gap, Scale scale) const {
        Lanes sum{};
        for (int k = 0; k < AXES; k++) sum += square(greatest(gap(k), Lanes{}));
        return task.form.is_scaled ? sum * scale : sum;
    }

    uint32_t children_near_home(const TreeBranch& branch) const {
        Lanes widest{};
        for (int i = 0; i < count; i += LANES) widest = greatest(load(limits + i), widest);
        const Lanes limit = splat(-least_lane(-widest));
        uint32_t children = 0;
        for (int j = 0; j < FANOUT; j += LANES) {
            auto column = [&](int k) { return load(branch.summaries + ptrdiff_t(k) * FANOUT + j); };
            auto gap = [&](int k) {
                return greatest(column(k) + home.box.negated_high[k], column(AXES + k) + home.box.low[k]);
            };
            children |= uint32_t(at_most(bound_of(gap, column(2 * AXES)), limit)) << j;
        }
        return children & uint32_t(low_bits(branch.count));
    }

    uint64_t mates_near(const FlatBox<AXES>& box) const {
        uint64_t mates = 0;
        for (int i = 0; i < count; i += LANES) {
            auto gap = [&](int k) {
                return greatest(box.low[k] - load(vectors[k] + i),
                                box.negated_high[k] + load(vectors[k] + i));
            };
            mates |= at_most(bound_of(gap, box.scale), load(limits + i)) << i;
        }
        return mates;
    }

    void visit(TreeBranch& branch, uint32_t among, uint64_t mates, int depth) {
        branches++;
        if (branch.twin || depth > MAX_FLAT_DEPTH || branches > MAX_FLAT_BRANCHES)
            return drop(mates & going, FlatQuery::DECLINED);
        for (uint32_t children = children_near_home(branch) & among; children; children &= children - 1) {
            const uint64_t near = mates_near({branch, first_bit(children)}) & mates & going;
            if (!near) continue;
            Link& link = branch.links[first_bit(children)];
            Node* node = task.cursor.find(link);
            if (!node) drop(near, FlatQuery::WAITING, &link);
            else if (node->kind != NodeKind::TREE_BRANCH) scan(*node, near);
            else visit(*static_cast<TreeBranch*>(node), UINT32_MAX, near, depth + 1);
        }
    }
};

// Takes the first few queries, if enough of them are mates. Returns how many.
template <int AXES, class Shortlist>
[[gnu::noinline]] int walk_as_mates(const FlatTask& task, FlatQuery* queries, int count) {
    constexpr int MIN_MATES = 6;
    if (count < MIN_MATES) return 0;
    const Home<AXES> home(task, queries[0]);
    int mates = 0;
    while (home.leaf && mates < least(count, MAX_MATES) && queries[mates].root == queries[0].root &&
           home.box.holds(queries[mates].query[task.form.vector]))
        mates++;
    if (mates < MIN_MATES) return 0;
    Mates<AXES, Shortlist>(task, home, queries, mates).answer();
    return mates;
}

}  // namespace annstore::ANNSTORE_LEVEL
