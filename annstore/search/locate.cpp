#include "search/locate.hpp"

namespace annstore {
namespace {

inline bool is_outside(const double* box, const double* point, int dim) {
    bool outside = false;
    for (int k = 0; k < dim; k++) outside |= (point[k] < box[k]) | (point[k] >= box[dim + k]);
    return outside;
}

struct Descent {
    const CellBranch* branch;
    int step;
    Link* link;
    double point[MAX_CELL_DIM];
};

// Takes each listed query from its step to an exit of its branch. They step in turn, and without
// branching on the outcome, so that one's wait for memory overlaps the others'.
void find_exits(Descent* descents, const int* listed, int count, int dim) {
    struct Walker {
        const Step *step, *steps, *end;
        const double* point;
    } walkers[Locator::BATCH];
    uint8_t walking[Locator::BATCH];
    int left = 0;
    for (int i = 0; i < count; i++) {
        const Descent& descent = descents[listed[i]];
        const Step* steps = descent.branch->steps;
        walkers[i] = {steps + descent.step, steps, steps + descent.branch->count, descent.point};
        __builtin_prefetch(walkers[i].step);
        walking[left] = uint8_t(i);
        left += walkers[i].step < walkers[i].end;
    }
    while (left) {
        int still = 0;
        for (int n = 0; n < left; n++) {
            int i = walking[n];
            Walker& walker = walkers[i];
            const Step& step = *walker.step;
            bool side = __builtin_expect(step.axis >= 0, 1)
                            ? walker.point[step.axis] >= step.cut
                            : is_outside(descents[listed[i]].branch->inner_box(step, dim), walker.point, dim);
            const Step* next = walker.step = walker.steps + step.next[side];
            walking[still] = uint8_t(i);
            still += next < walker.end;
        }
        left = still;
    }
    for (int i = 0; i < count; i++) {
        Descent& descent = descents[listed[i]];
        descent.link = descent.branch->links + (walkers[i].step - walkers[i].end);
        __builtin_prefetch(descent.link);
    }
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
            const double* box = branch.inner_box(step, cell.dim);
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
inline int Locator::chart_of(const double* place, double* point) const {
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

void Locator::start_over() {
    epoch = cursor.epoch;
    std::fill(std::begin(roots), std::end(roots), nullptr);
    shortcuts = nullptr;
    if (!is_large_batch || root(0).id == SEARCH_LEAF) return;
    top = static_cast<const CellBranch*>(cursor.follow(segment.number, root(0)));
    if (top->kind == CELL_BRANCH) shortcuts = Shortcuts::of(cursor, segment);
}

Link& Locator::root(int chart) {
    if (!roots[chart]) roots[chart] = &cursor.root(segment.number, segment.charts[chart]);
    return *roots[chart];
}

void Locator::locate(const double* queries, int count, const Leaf** leaves) {
    const Metric& metric = cursor.metric;
    Descent descents[BATCH];
    Shortcuts::Entry* entries[BATCH];
    int listed[BATCH], left = 0, jumping[BATCH], jumps = 0;
    if (epoch != cursor.epoch) start_over();
    for (int i = 0; i < count; i++) {
        leaves[i] = nullptr;
        int chart =
            chart_of(queries + size_t(i) * metric.query_width + metric.query_place_at, descents[i].point);
        entries[i] = !chart && shortcuts ? shortcuts->entry_at(descents[i].point) : nullptr;
        __builtin_prefetch(entries[i]);
        if (entries[i]) jumping[jumps++] = i;
        else if (chart >= 0) descents[listed[left++] = i].link = &root(chart);
    }
    for (int n = 0; n < jumps; n++) {
        int i = listed[left++] = jumping[n];
        if (!entries[i]->branch.load(std::memory_order_acquire))
            shortcuts->fill(*entries[i], cursor, segment.number, top);
        descents[i].branch = entries[i]->branch.load(std::memory_order_acquire);
        descents[i].step = entries[i]->step.load(std::memory_order_relaxed);
    }
    if (jumps) find_exits(descents, jumping, jumps, dim);
    while (left) {
        for (int n = 0; n < left; n++)
            __builtin_prefetch(descents[listed[n]].link->node.load(std::memory_order_relaxed));
        int still = 0;
        for (int n = 0; n < left; n++) {
            int i = listed[n];
            Link& link = *descents[i].link;
            if (link.id == SEARCH_LEAF) continue;
            Node* node = cursor.follow(segment.number, link);
            WalkGuard(segment.number, 1).expect(node->kind >= CELL_LEAF, link.id);
            bool is_leaf = node->kind == CELL_LEAF;
            leaves[i] = is_leaf ? static_cast<const Leaf*>(node) : nullptr;
            descents[i].branch = static_cast<const CellBranch*>(node);
            descents[i].step = 0;
            listed[still] = i;
            still += !is_leaf;
        }
        find_exits(descents, listed, left = still, dim);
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
