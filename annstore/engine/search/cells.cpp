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

// Summaries are in each distance's own terms, so this reads every leaf.
void list_site_leaves(const Geometry& geometry, Host& host, const Segment& segment, const double* low,
                      const double* high, std::vector<double>& boxes) {
    const Layout& layout = geometry.layout();
    const SiteField place = layout.has_anchor ? SiteField{} : layout.site_place;  // never a gradient
    RecordReader reader(geometry, host);
    WalkGuard guard(segment.number, segment.tree_records);
    AnyRecord record;
    std::vector<double> box(2 * size_t(layout.dim));
    for (std::vector<uint64_t> pending{segment.tree_root}; !pending.empty();) {
        const uint64_t node = pending.back();
        pending.pop_back();
        guard.enter(node, 0);
        reader.read(segment.number, node, View::SITE_TREE, record);
        if (record.kind == NodeKind::TREE_BRANCH) {
            for (Child child : record.tree.children) pending.push_back(child.node);
            continue;
        }
        expect_kind(record.kind == NodeKind::TREE_LEAF, segment.number, node);
        const SiteTable sites{record.leaf.sites.data(), layout.site_width};
        bool is_met = true;
        for (int k = 0; k < layout.dim; k++) {
            double& first = box[k] = INF;
            double& last = box[layout.dim + k] = -INF;
            for (int j = 0; j < record.leaf.count(); j++) {
                first = least(first, sites[j].at(place, k));
                last = greatest(last, sites[j].at(place, k));
            }
            is_met &= first <= high[k] && last >= low[k];
        }
        if (is_met) boxes.insert(boxes.end(), box.begin(), box.end());
    }
}

}  // namespace

void list_cells(Cache& cache, Host& host, const Segment& segment, const double* low, const double* high,
                std::vector<double>& boxes) {
    const Diagram& diagram = segment.diagram;
    if (diagram.roots.empty()) return list_site_leaves(*cache.geometry, host, segment, low, high, boxes);
    Cell wanted{diagram.box.dim};
    std::copy_n(low, wanted.dim, wanted.low);
    std::copy_n(high, wanted.dim, wanted.high);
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
        if (!meets(visit.cell, wanted)) continue;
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
