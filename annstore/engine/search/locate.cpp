#include "search/locate.hpp"

#include <cmath>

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
constexpr int MIN_RUN = 6;

inline bool is_outside(const double* box, const double* point, int dim) {
    bool outside = false;
    for (int k = 0; k < dim; k++) outside |= (point[k] < box[k]) | (point[k] >= box[dim + k]);
    return outside;
}

inline const CellBranch* as_branch(const Node* node) {
    return node && node->kind == NodeKind::CELL_BRANCH ? static_cast<const CellBranch*>(node) : nullptr;
}

inline bool side_of(const Descent& descent, const Step& step, int dim) {
    if (__builtin_expect(step.is_shrink(), 0))
        return is_outside(descent.branch->inner_box(step, dim), descent.point, dim);
    return descent.point[step.axis] >= step.cut;
}

// Takes a query from its step to an exit of its branch.
inline void find_exit(Descent& descent, int dim) {
    const CellBranch& branch = *descent.branch;
    int at = descent.step;
    while (at < branch.count) at = branch.steps[at].next[side_of(descent, branch.steps[at], dim)];
    descent.link = branch.links + (at - branch.count);
}

// The same for each listed query. They step in turn, and without
// branching on the outcome, so that one's wait for memory overlaps the others'.
void find_exits(Descent* descents, const int* listed, int count, int dim) {
    if (count == 1) return find_exit(descents[listed[0]], dim);
    struct Walker {
        const Step* step;
        const Step* steps;
        const Step* end;
        const Descent* descent;
    };
    Walker walkers[Locator::BATCH];
    uint8_t walking[Locator::BATCH];
    int left = 0;
    for (int i = 0; i < count; i++) {
        const Descent& descent = descents[listed[i]];
        const Step* steps = descent.branch->steps;
        walkers[i] = {steps + descent.step, steps, steps + descent.branch->count, &descent};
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
            const Step* next = walker.steps + step.next[side_of(*walker.descent, step, dim)];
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
        point[k] = (point[k] - diagram.frame.centre[k]) * diagram.frame.units[k];
        if (magnitude(point[k]) > magnitude(point[axis])) axis = k;
    }
    int face = 2 * axis + (point[axis] > 0);
    double length = magnitude(point[axis]);
    point[axis] = diagram.frame.radius;
    for (int k = 0; k < dim; k++) point[k] /= length;
    return point[axis] >= least_depth ? 1 + face : NO_ROOT;
}

void Locator::start_over() {
    renewals = cursor.renewals;
    std::fill(std::begin(roots), std::end(roots), nullptr);
    shortcuts = Shortcuts::of(cursor, segment, total);
}

// No parent says whether a root is a branch, so it is read at once.
inline void Locator::start_at_root(int number, Descent& descent) {
    if (!roots[number]) roots[number] = &cursor.link_to(segment.number, segment.diagram.roots[number]);
    descent.link = roots[number];
    const Node* node =
        descent.link->id == SEARCH_LEAF ? nullptr : cursor.follow(segment.number, *descent.link);
    descent.branch = as_branch(node);
    descent.step = 0;
}

// In a sorted batch, queries that follow each other in one square share most of the way below it too.
inline void Locator::descend_in_runs(Descent* descents, Shortcuts::Entry* const* entries, int count) {
    constexpr int MAX_RUN = 16;
    for (int first = 0, end = 1; first < count; first = end++) {
        while (end < count && end - first < MAX_RUN && entries[end] == entries[first]) end++;
        if (end - first < MIN_RUN || !entries[first]) continue;
        double low[MAX_CELL_DIM];
        double high[MAX_CELL_DIM];
        for (int k = 0; k < dim; k++) {
            low[k] = high[k] = descents[first].point[k];
            for (int i = first + 1; i < end; i++) {
                low[k] = least(low[k], descents[i].point[k]);
                high[k] = greatest(high[k], descents[i].point[k]);
            }
            high[k] = std::nextafter(high[k], INF);
        }
        const Waypoint start{descents[first].branch, descents[first].step};
        const Waypoint reached = descend_together(start, low, high, dim, cursor, segment.number);
        for (int i = first; i < end; i++) {
            descents[i].branch = reached.branch;
            descents[i].step = reached.step;
        }
    }
}

// Brings each query to its first link: a root that is a leaf, or an exit of the first branch that it enters.
inline void Locator::start(const double* queries, int count, Descents& descents) {
    const Layout& layout = cursor.geometry.layout();
    Shortcuts::Entry* entries[BATCH];
    for (int i = 0; i < count; i++) {
        Descent& descent = descents.of[i];
        Query query{queries + size_t(i) * layout.query_width};
        int root = root_for(query[layout.query_place], descent.point);
        if (root == NO_ROOT) continue;
        entries[i] = root == 0 && shortcuts ? shortcuts->entry_at(descent.point) : nullptr;
        __builtin_prefetch(entries[i]);
        if (!entries[i]) start_at_root(root, descent);
        descents.listed[descents.count++] = i;
    }
    int entering[BATCH];
    int entered = 0;
    for (int n = 0; n < descents.count; n++) {
        int i = descents.listed[n];
        Descent& descent = descents.of[i];
        if (Shortcuts::Entry* entry = entries[i]) {
            if (!entry->branch.load(std::memory_order_acquire))
                shortcuts->fill(*entry, cursor, segment.number);
            descent.branch = entry->branch.load(std::memory_order_acquire);
            descent.step = entry->step.load(std::memory_order_relaxed);
        }
        if (descent.branch) entering[entered++] = i;
    }
    // A diagram that is all cached is small as a rule, and the table alone comes close to its leaves.
    if (cursor.has_read && count >= MIN_RUN && entered == count) descend_in_runs(descents.of, entries, count);
    if (entered) find_exits(descents.of, entering, entered, dim);
}

void Locator::locate(const double* queries, int count, Link** leaves) {
    assert(count <= BATCH && !segment.diagram.roots.empty());
    if (renewals != cursor.renewals) start_over();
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
            descent.branch = link.is_branch ? as_branch(cursor.follow(segment.number, link)) : nullptr;
            bool is_leaf = !descent.branch;
            leaves[i] = is_leaf ? &link : nullptr;
            descent.step = 0;
            descents.listed[still] = i;
            still += !is_leaf;
        }
        descents.count = still;
        find_exits(descents.of, descents.listed, still, dim);
    }
}

}  // namespace annstore
