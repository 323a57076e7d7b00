#include "search/cells.hpp"

#include "search/cursor.hpp"

namespace annstore {
namespace {

// A step of a branch, or one of its exits, and the box that reaches it.
struct Visit {
    const CellBranch* branch;
    int step;
    int depth;
    Cell cell;
};

bool meets(const Cell& a, const Cell& b) {
    for (int k = 0; k < a.dim; k++)
        if (a.low[k] > b.high[k] || a.high[k] < b.low[k]) return false;
    return true;
}

// The outer side of a shrink keeps the whole box.
Visit follow_step(const Visit& visit, int side) {
    const Step& step = visit.branch->steps[visit.step];
    Visit next = visit;
    next.step = step.next[side];
    Cell& cell = next.cell;
    if (!step.is_shrink()) {
        (side ? cell.low : cell.high)[step.axis] = step.cut;
    } else if (side == 0) {
        const double* box = visit.branch->inner_box(step, cell.dim);
        for (int k = 0; k < cell.dim; k++) {
            cell.low[k] = greatest(cell.low[k], box[k]);
            cell.high[k] = least(cell.high[k], box[cell.dim + k]);
        }
    }
    return next;
}

}  // namespace

void list_cells(Cache& cache, Host& host, const Segment& segment, const Cell& window,
                std::vector<double>& boxes) {
    const Diagram& diagram = segment.diagram;
    if (diagram.roots.empty()) return;
    Cursor cursor(cache, host);
    WalkGuard guard(segment.number, diagram.records);
    std::vector<Visit> pending;

    auto open = [&](Link& link, const Cell& cell, int depth) {
        if (link.id != SEARCH_LEAF && (link.is_branch || depth == 0)) {
            guard.enter(link.id, depth);
            const Node* node = cursor.follow(segment.number, link);
            if (node->kind == NodeKind::CELL_BRANCH)
                return pending.push_back({static_cast<const CellBranch*>(node), 0, depth, cell});
        }
        boxes.insert(boxes.end(), cell.low, cell.low + cell.dim);
        boxes.insert(boxes.end(), cell.high, cell.high + cell.dim);
    };
    open(cursor.link_to(segment.number, diagram.roots[0]), diagram.box, 0);
    while (!pending.empty()) {
        Visit visit = pending.back();
        pending.pop_back();
        if (!meets(visit.cell, window)) continue;
        int exit = visit.step - visit.branch->count;
        if (exit >= 0) {
            open(visit.branch->links[exit], visit.cell, visit.depth + 1);
        } else {
            pending.push_back(follow_step(visit, 1));
            pending.push_back(follow_step(visit, 0));
        }
    }
}

}  // namespace annstore
