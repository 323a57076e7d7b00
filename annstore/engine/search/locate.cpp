#include "search/locate.hpp"

namespace annstore {

// One query on its way down. It stands at a step of a branch, or at a link to the next record.
struct Descent {
    const CellBranch* branch;
    int step;
    Link* link;
    double point[MAX_CELL_DIM];
};

namespace {

constexpr int NO_ROOT = -1;

inline bool is_outside(const double* box, const double* point, int dim) {
    bool outside = false;
    for (int k = 0; k < dim; k++) outside |= (point[k] < box[k]) | (point[k] >= box[dim + k]);
    return outside;
}

// Takes each listed query from its step to an exit of its branch. They step in turn, and without
// branching on the outcome, so that one's wait for memory overlaps the others'.
void find_exits(Descent* descents, const int* listed, int count, int dim) {
    struct Walker {
        const Step* step;
        const Step* steps;
        const Step* end;
        const double* point;
    };
    Walker walkers[Locator::BATCH];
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
            bool side = __builtin_expect(step.is_shrink(), 0)
                            ? is_outside(descents[listed[i]].branch->inner_box(step, dim), walker.point, dim)
                            : walker.point[step.axis] >= step.cut;
            const Step* next = walker.steps + step.next[side];
            walker.step = next;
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

}  // namespace

struct Locator::Descents {
    Descent of[BATCH];
    int listed[BATCH];  // the queries that stand at a link
    int count = 0;
};

// Returns the number of the root that serves a place, and writes the coordinates to descend by.
inline int Locator::root_for(const double* place, double* point) const {
    const Diagram& diagram = segment.diagram;
    bool is_inside = true;
    for (int k = 0; k < dim; k++) {
        point[k] = place[k];
        is_inside &= (place[k] >= diagram.box.low[k]) & (place[k] <= diagram.box.high[k]);
    }
    if (is_inside) return least_depth <= 1 ? 0 : NO_ROOT;
    if (diagram.roots.size() == 1) return NO_ROOT;
    int axis = 0;
    for (int k = 0; k < dim; k++) {
        point[k] -= diagram.frame.centre[k];
        if (magnitude(point[k]) > magnitude(point[axis])) axis = k;
    }
    int face = 2 * axis + (point[axis] > 0);
    double length = magnitude(point[axis]);
    point[axis] = diagram.frame.radius;
    for (int k = 0; k < dim; k++) point[k] /= length;
    return point[axis] >= least_depth ? 1 + face : NO_ROOT;
}

void Locator::start_over() {
    epoch = cursor.epoch;
    std::fill(std::begin(roots), std::end(roots), nullptr);
    shortcuts = nullptr;
    if (!is_large_batch || root_link(0).id == SEARCH_LEAF) return;
    const Node* node = cursor.follow(segment.number, root_link(0));
    if (node->kind != NodeKind::CELL_BRANCH) return;
    top = static_cast<const CellBranch*>(node);
    shortcuts = Shortcuts::of(cursor, segment);
}

// No parent says whether a root is a branch, so it is read at once.
Link& Locator::root_link(int number) {
    if (roots[number]) return *roots[number];
    Link& root = cursor.link_to(segment.number, segment.diagram.roots[number]);
    if (root.id != SEARCH_LEAF) cursor.follow(segment.number, root);
    roots[number] = &root;
    return root;
}

// Brings each query to its first link: a root's, or one further down that a shortcut leads to.
inline void Locator::start(const double* queries, int count, Descents& descents) {
    const Layout& layout = cursor.geometry.layout();
    Shortcuts::Entry* entries[BATCH];
    int jumping[BATCH];
    int jumps = 0;
    for (int i = 0; i < count; i++) {
        Descent& descent = descents.of[i];
        Query query{queries + size_t(i) * layout.query_width};
        int root = root_for(query[layout.query_place], descent.point);
        entries[i] = root == 0 && shortcuts ? shortcuts->entry_at(descent.point) : nullptr;
        __builtin_prefetch(entries[i]);
        if (entries[i]) {
            jumping[jumps++] = i;
        } else if (root != NO_ROOT) {
            descent.link = &root_link(root);
            descents.listed[descents.count++] = i;
        }
    }
    for (int n = 0; n < jumps; n++) {
        int i = jumping[n];
        Shortcuts::Entry& entry = *entries[i];
        if (!entry.branch.load(std::memory_order_acquire))
            shortcuts->fill(entry, cursor, segment.number, top);
        descents.of[i].branch = entry.branch.load(std::memory_order_acquire);
        descents.of[i].step = entry.step.load(std::memory_order_relaxed);
        descents.listed[descents.count++] = i;
    }
    if (jumps) find_exits(descents.of, jumping, jumps, dim);
}

void Locator::locate(const double* queries, int count, Link** leaves) {
    assert(count <= BATCH && !segment.diagram.roots.empty());
    if (epoch != cursor.epoch) start_over();
    std::fill_n(leaves, count, nullptr);
    Descents descents;
    start(queries, count, descents);
    while (descents.count) {
        for (int n = 0; n < descents.count; n++)
            __builtin_prefetch(descents.of[descents.listed[n]].link->node.load(std::memory_order_relaxed));
        int still = 0;
        for (int n = 0; n < descents.count; n++) {
            int i = descents.listed[n];
            Descent& descent = descents.of[i];
            Link& link = *descent.link;
            if (link.id == SEARCH_LEAF) continue;
            const Node* node = link.node.load(std::memory_order_acquire);
            if (!node && link.is_branch) node = cursor.follow(segment.number, link);
            bool is_leaf = !node || node->kind != NodeKind::CELL_BRANCH;
            leaves[i] = is_leaf ? &link : nullptr;
            descent.branch = is_leaf ? nullptr : static_cast<const CellBranch*>(node);
            descent.step = 0;
            descents.listed[still] = i;
            still += !is_leaf;
        }
        descents.count = still;
        find_exits(descents.of, descents.listed, still, dim);
    }
}

}  // namespace annstore
