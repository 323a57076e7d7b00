// One query of a flat walk: the leaves that it has scanned, its shortlist, and its limit.
#pragma once
#include "search/flat_loops.hpp"
#include "search/shortlists.hpp"

namespace annstore::ANNSTORE_LEVEL {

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

template <int AXES, class Shortlist>
class FlatSeeker {
public:
    FlatQuery* asked;
    FlatPoint<AXES> point;
    double limit;  // no site with a higher square can enter the result

    void start(const FlatTask& task, FlatQuery& query) {
        asked = &query;
        std::copy_n(query.query[task.form.vector], AXES, point.vector);
        point.is_scaled = task.form.is_scaled;
        const double widest = least(task.form.square_of(asked->best->limit()), LARGEST / 4);
        limit = above_code(widest + LEAST_SQUARE, SEAT_MASK, task.form.slack);
        turns = 0;
        shortlist.clear();
    }

    bool can_scan(const Node& node) const {
        return node.kind == NodeKind::TREE_LEAF && node.count <= FLAT_SLOTS && turns < FLAT_TURNS;
    }

    void scan(const FlatTask& task, const Node& leaf) {
        leaves[turns] = static_cast<const Leaf*>(&leaf);
        const Block block = leaves[turns]->block;
        const FlatPoint<AXES> own = point;  // which no store can change
        const Wanted wanted{task.wanted, task.form.slack};
        shortlist.add(block, turns++, limit, wanted, [&](int j) {
            auto column = [&](int k) { return load(block.data + ptrdiff_t(k) * block.stride + j); };
            return own.square_to(column) + LEAST_SQUARE;
        });
        __builtin_prefetch(block.data + block.ids_at);
    }

    // It must follow each scan. Returns the limit that the shortlist alone gives.
    double lower_limit(const FlatTask& task) {
        shortlist.settle();
        const double found = shortlist.limit({task.wanted, task.form.slack});
        limit = least(found, limit);
        return found;
    }

    FlatQuery::Outcome finish(const FlatTask& task) const {
        int seats[Shortlist::SIZE];
        if (turns && !offer(task, seats, shortlist.seats(limit, seats))) return FlatQuery::DECLINED;
        Effort& effort = task.scanner.effort;
        effort.tree_searches++;
        effort.approximations += task.discount < 1;
        effort.leaves += turns;
        for (int turn = 0; turn < turns; turn++) {
            task.cursor.note_use(*leaves[turn]);
            effort.planes += leaves[turn]->count;
        }
        return FlatQuery::ANSWERED;
    }

private:
    int turns;
    const Leaf* leaves[FLAT_TURNS];  // they stay valid, since a task's cursor cannot read
    Shortlist shortlist;

    // The limit rests on the shortlist's sites, so it is void, and nothing is offered, if a filter fails one.
    bool offer(const FlatTask& task, const int* seats, int count) const {
        const Geometry& geometry = task.cursor.geometry;
        Nearest& best = *asked->best;
        if (count == TOO_MANY && (best.filter || task.scanner.result_width)) return false;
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
            if (task.scanner.result_width) task.scanner.remember(*leaves[seats[i] / FLAT_SLOTS], slot);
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

}  // namespace annstore::ANNSTORE_LEVEL
