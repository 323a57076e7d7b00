// A flat table over the top of a diagram: for each square of a grid, the deepest step that all of
// its points reach. It is filled on demand, and lives and dies with the cache's arena.
#pragma once
#include "records/segment.hpp"
#include "search/cursor.hpp"

namespace annstore {

struct Waypoint {
    const CellBranch* branch;
    int step;
};

// The side that a half-open box goes to, or -1 if it is divided.
inline int way_of(const CellBranch& branch, const Step& step, const double* low, const double* high,
                  int dim) {
    if (!step.is_shrink()) {
        if (high[step.axis] <= step.cut) return 0;
        return low[step.axis] >= step.cut ? 1 : -1;
    }
    const double* box = branch.inner_box(step, dim);
    bool is_within = true;
    for (int k = 0; k < dim; k++) {
        if (high[k] <= box[k] || low[k] >= box[dim + k]) return 1;
        is_within &= low[k] >= box[k] && high[k] <= box[dim + k];
    }
    return is_within ? 0 : -1;
}

// Descends for as long as a whole half-open box goes one way.
inline Waypoint descend_together(Waypoint at, const double* low, const double* high, int dim, Cursor& cursor,
                                 uint32_t segment) {
    while (at.step < at.branch->count) {
        const CellBranch& branch = *at.branch;
        int way = way_of(branch, branch.steps[at.step], low, high, dim);
        if (way < 0) break;
        at.step = branch.steps[at.step].next[way];
        if (at.step < branch.count || !branch.links[at.step - branch.count].is_branch) continue;
        const Node* next = cursor.follow(segment, branch.links[at.step - branch.count]);
        if (next->kind != NodeKind::CELL_BRANCH) break;
        at = {static_cast<const CellBranch*>(next), 0};
    }
    return at;
}

class Shortcuts {
public:
    struct Entry {
        std::atomic<const CellBranch*> branch;
        std::atomic<int> step;
    };

    // For that many more queries. Null where a table would not pay.
    static Shortcuts* of(Cursor& cursor, const Segment& segment, int queries) {
        constexpr int MAX_BITS = 20;
        constexpr int MIN_RECORDS = 64;
        constexpr int MIN_QUERIES = 64;
        constexpr size_t SHARE_OF_BUDGET = 12;
        constexpr size_t MIN_ENTRIES = 1 << 12;
        const Diagram& diagram = segment.diagram;
        const size_t affordable = cursor.budget() / SHARE_OF_BUDGET / sizeof(Entry);
        if (diagram.records < MIN_RECORDS || affordable < MIN_ENTRIES) return nullptr;
        ShortcutSlot& slot = cursor.shortcut_slot(segment.number);
        if (Shortcuts* table = slot.table.load(std::memory_order_acquire)) return table;
        if (slot.queries.fetch_add(queries) + queries < MIN_QUERIES || diagram.roots[0] == SEARCH_LEAF)
            return nullptr;
        const Node* top = cursor.follow(segment.number, cursor.link_to(segment.number, diagram.roots[0]));
        if (top->kind != NodeKind::CELL_BRANCH) return nullptr;
        int useful = least(MAX_BITS, floor_log2(diagram.records) + 2 * diagram.box.dim + 2);
        int bits = least(useful, floor_log2(affordable)) / diagram.box.dim;
        auto* table = new (cursor.allocate(sizeof(Shortcuts)))
            Shortcuts(cursor, static_cast<const CellBranch*>(top), diagram.box, bits);
        slot.table.store(table, std::memory_order_release);
        return table;
    }

    // The entry of the square that holds the point, or null if rounding leaves that in doubt.
    Entry* entry_at(const double* point) const {
        size_t index = 0;
        bool is_sure = true;
        for (int k = 0; k < dim; k++) {
            const double* lines = edges(k);
            int at = int(clamped((point[k] - lines[0]) * scales[k], 0.0, side - 1.0));
            is_sure &= (lines[at] <= point[k]) & (point[k] < lines[at + 1]);
            index = index * side + at;
        }
        return is_sure ? entries + index : nullptr;
    }

    void fill(Entry& entry, Cursor& cursor, uint32_t segment) const {
        double low[MAX_CELL_DIM];
        double high[MAX_CELL_DIM];
        size_t index = &entry - entries;
        for (int k = dim - 1; k >= 0; k--) {
            low[k] = edges(k)[index % side];
            high[k] = edges(k)[index % side + 1];
            index /= side;
        }
        const Waypoint reached = descend_together({top, 0}, low, high, dim, cursor, segment);
        entry.step.store(reached.step, std::memory_order_relaxed);
        entry.branch.store(reached.branch, std::memory_order_release);
    }

private:
    const CellBranch* const top;
    const int dim;
    const int side;
    double scales[MAX_CELL_DIM];
    double* all_edges;
    Entry* entries;  // an arena's memory starts as zeros

    // Edges are found by halving, as the diagram's own cuts were, so that the two coincide.
    Shortcuts(Cursor& cursor, const CellBranch* top, const Cell& box, int bits)
        : top(top), dim(box.dim), side(1 << bits) {
        all_edges = reinterpret_cast<double*>(cursor.allocate(sizeof(double) * dim * (side + 1)));
        entries = reinterpret_cast<Entry*>(cursor.allocate(sizeof(Entry) << bits * dim));
        for (int k = 0; k < dim; k++) {
            double* lines = edges(k);
            lines[0] = box.low[k];
            lines[side] = box.high[k];
            scales[k] = side / (lines[side] - lines[0]);
            for (int step = side / 2; step; step /= 2)
                for (int at = step; at < side; at += 2 * step)
                    lines[at] = 0.5 * (lines[at - step] + lines[at + step]);
        }
    }

    double* edges(int axis) const { return all_edges + size_t(axis) * (side + 1); }
};

}  // namespace annstore
