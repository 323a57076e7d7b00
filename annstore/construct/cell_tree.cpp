#include "construct/cell_tree.hpp"

#include <cmath>

#include "construct/packing.hpp"

namespace annstore {

int CellTree::add_leaf(int content) {
    nodes.emplace_back().content = content;
    return int(nodes.size()) - 1;
}

int CellTree::add_split(int axis, double cut, int low, int high) {
    CellNode& node = nodes.emplace_back();
    node.axis = axis, node.cut = cut, node.child[0] = low, node.child[1] = high;
    measure(int(nodes.size()) - 1);
    return int(nodes.size()) - 1;
}

void CellTree::measure(int at) {
    const CellNode &a = nodes[nodes[at].child[0]], &b = nodes[nodes[at].child[1]];
    nodes[at].leaves = a.leaves + b.leaves;
    nodes[at].height = 1 + greatest(a.height, b.height);
}

// The half-open box of points that the cuts send to each node.
void CellTree::find_boxes(int at) {
    const CellNode& node = nodes[at];
    for (int side = 0; side < 2 && node.child[0] >= 0; side++) {
        double* box = &boxes[size_t(node.child[side]) * 2 * dim];
        std::copy_n(&boxes[size_t(at) * 2 * dim], 2 * dim, box);
        box[side ? node.axis : dim + node.axis] = node.cut;
        find_boxes(node.child[side]);
    }
}

// Where midpoint cuts ran deep, a centroid shrink lifts out a subtree with 1/3 to 2/3 of the
// leaves. Every point still reaches the leaf that it reached before.
int CellTree::balance(int at) {
    if (nodes[at].height <= 2 * std::log2(nodes[at].leaves) + 2) return at;
    std::vector<int> path{at};
    auto heavier = [&](int node) {
        return nodes[nodes[node].child[1]].leaves > nodes[nodes[node].child[0]].leaves;
    };
    while (3 * int64_t(nodes[path.back()].leaves) > 2 * int64_t(nodes[at].leaves))
        path.push_back(nodes[path.back()].child[heavier(path.back())]);
    if (path.size() > 2) {
        int inner = path.back(), parent = path[path.size() - 2];
        path.resize(path.size() - 2);
        int* link = nodes[path.back()].child;
        link[link[1] == parent] = nodes[parent].child[nodes[parent].child[0] == inner];
        for (size_t i = path.size(); i--;) measure(path[i]);
        at = add_split(0, 0, inner, at);
        nodes[at].inner = inner;
    }
    for (int side = 0; side < 2; side++) {
        int child = balance(nodes[at].child[side]);
        nodes[at].child[side] = child;
    }
    measure(at);
    return at;
}

DiagramPart CellTree::write(int root, int dimension, Records& out,
                            const std::function<DiagramPart(int)>& write_leaf) {
    constexpr int MAX_EXITS = 160;  // a record then shares an LMDB page with others
    dim = dimension;
    boxes.resize(nodes.size() * 2 * dim);
    for (int k = 0; k < 2 * dim; k++) boxes[size_t(root) * 2 * dim + k] = k < dim ? -INF : INF;
    find_boxes(root);
    root = balance(root);
    mark_records(nodes, root, MAX_EXITS);
    return write_record(root, out, write_leaf);
}

DiagramPart CellTree::write_record(int at, Records& out, const std::function<DiagramPart(int)>& write_leaf) {
    if (nodes[at].child[0] < 0) return write_leaf(nodes[at].content);
    constexpr uint16_t EXIT = 1 << 15;
    CellBranchRecord branch;
    DiagramPart whole{0, 0, 0, 0};
    std::function<uint16_t(int, int)> gather = [&](int number, int depth) -> uint16_t {
        const CellNode& node = nodes[number];
        if (node.child[0] < 0 || (depth && node.starts_record)) {
            DiagramPart part = write_record(number, out, write_leaf);
            whole.depth = greatest(whole.depth, depth + part.depth);
            whole.leaves += part.leaves, whole.search_leaves += part.search_leaves,
                whole.planes += part.planes;
            whole.witnesses += part.witnesses, whole.convexified += part.convexified;
            branch.children.push_back(part.root);
            return uint16_t(EXIT | (branch.children.size() - 1));
        }
        size_t step = branch.steps.size();
        branch.steps.push_back({node.cut, node.axis, {}});
        if (node.inner >= 0) {
            branch.steps[step].axis = -1 - int(branch.boxes.size()) / (2 * dim);
            const double* box = &boxes[size_t(node.inner) * 2 * dim];
            branch.boxes.insert(branch.boxes.end(), box, box + 2 * dim);
        }
        for (int side = 0; side < 2; side++) {
            uint16_t next = gather(node.child[side], depth + 1);
            branch.steps[step].next[side] = next;
        }
        return uint16_t(step);
    };
    gather(at, 0);
    for (Step& step : branch.steps)
        for (uint16_t& next : step.next)
            if (next & EXIT) next = uint16_t(next - EXIT + branch.steps.size());
    whole.root = out.add(branch);
    return whole;
}

}  // namespace annstore
