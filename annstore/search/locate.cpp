#include "search/locate.hpp"

namespace annstore {
namespace {

inline const double* inner_box(const CellBranch& branch, const Step& step, int dim) {
    return branch.boxes + size_t(-1 - step.axis) * 2 * dim;
}

inline Link& find_exit(const CellBranch& branch, const double* point, int dim) {
    int at = 0;
    do {
        const Step& step = branch.steps[at];
        if (step.axis >= 0) {
            at = step.next[point[step.axis] >= step.cut];
        } else {
            const double* box = inner_box(branch, step, dim);
            bool is_outside = false;
            for (int k = 0; k < dim; k++) is_outside |= (point[k] < box[k]) | (point[k] >= box[dim + k]);
            at = step.next[is_outside];
        }
    } while (at < branch.count);
    return branch.links[at - branch.count];
}

class CellLister {
public:
    CellLister(Cursor& cursor, uint32_t segment, int64_t records, const Cell& window,
               std::vector<double>& boxes)
        : cursor(cursor), segment(segment), guard(segment, records), window(window), boxes(boxes) {}

    void visit(Link& link, const Cell& cell, int depth) {
        if (link.id != SEARCH_LEAF) {
            guard.enter(link.id, depth);
            Node* node = cursor.follow(segment, link);
            if (node->kind == CELL_BRANCH) return step_into(*static_cast<CellBranch*>(node), 0, cell, depth);
        }
        boxes.insert(boxes.end(), cell.low, cell.low + cell.dim);
        boxes.insert(boxes.end(), cell.high, cell.high + cell.dim);
    }

private:
    Cursor& cursor;
    uint32_t segment;
    WalkGuard guard;
    Cell window;
    std::vector<double>& boxes;

    void step_into(const CellBranch& branch, int at, const Cell& cell, int depth) {
        for (int k = 0; k < cell.dim; k++)
            if (cell.low[k] > window.high[k] || cell.high[k] < window.low[k]) return;
        if (at >= branch.count) return visit(branch.links[at - branch.count], cell, depth + 1);
        const Step& step = branch.steps[at];
        Cell sides[2] = {cell, cell};
        if (step.axis >= 0) {
            sides[0].high[step.axis] = sides[1].low[step.axis] = step.cut;
        } else {
            const double* box = inner_box(branch, step, cell.dim);
            for (int k = 0; k < cell.dim; k++) {
                sides[0].low[k] = greatest(cell.low[k], box[k]);
                sides[0].high[k] = least(cell.high[k], box[cell.dim + k]);
            }
        }
        for (int side = 0; side < 2; side++) step_into(branch, step.next[side], sides[side], depth + 1);
    }
};

}  // namespace

// Returns 0 inside the box, 1 + the face beyond it, or -1; and the coordinates to descend by.
int Locator::chart_of(const double* place, double* point) const {
    const Frame& frame = segment.frame;
    bool is_inside = true;
    for (int k = 0; k < dim; k++) {
        point[k] = place[k];
        is_inside &= (place[k] >= segment.low[k]) & (place[k] <= segment.high[k]);
    }
    if (is_inside) return 0;
    if (segment.charts.size() == 1) return -1;
    int axis = 0;
    for (int k = 0; k < dim; k++) {
        point[k] -= frame.centre[k];
        if (std::abs(point[k]) > std::abs(point[axis])) axis = k;
    }
    double length = std::abs(point[axis]);
    int face = 2 * axis + (point[axis] > 0);
    for (int k = 0; k < dim; k++) point[k] = (k == axis ? frame.radius : point[k]) / length;
    return 1 + face;
}

Link& Locator::root(int chart) {
    if (epoch != cursor.epoch) std::fill(std::begin(roots), std::end(roots), nullptr);
    epoch = cursor.epoch;
    if (!roots[chart]) roots[chart] = &cursor.root(segment.number, segment.charts[chart]);
    return *roots[chart];
}

void Locator::locate(const double* queries, int count, const Leaf** leaves) {
    const Metric& metric = cursor.metric;
    for (int i = 0; i < count; i++) {
        double point[MAX_CELL_DIM];
        leaves[i] = nullptr;
        int chart = chart_of(queries + size_t(i) * metric.query_width + metric.query_place_at, point);
        if (chart < 0) continue;
        for (Link* link = &root(chart); link->id != SEARCH_LEAF;) {
            Node* node = cursor.follow(segment.number, *link);
            if (node->kind == CELL_LEAF) {
                leaves[i] = static_cast<const Leaf*>(node);
                break;
            }
            WalkGuard(segment.number, 1).expect(node->kind == CELL_BRANCH, link->id);
            link = &find_exit(*static_cast<CellBranch*>(node), point, dim);
        }
    }
}

void list_cells(Cache& cache, Host& host, const Segment& segment, const Cell& window,
                std::vector<double>& boxes) {
    if (segment.charts.empty()) return;
    Cell box = window;
    std::copy(segment.low.begin(), segment.low.end(), box.low);
    std::copy(segment.high.begin(), segment.high.end(), box.high);
    Cursor cursor(cache, host);
    CellLister lister(cursor, segment.number, segment.diagram_records, window, boxes);
    lister.visit(cursor.root(segment.number, segment.charts[0]), box, 0);
}

}  // namespace annstore
