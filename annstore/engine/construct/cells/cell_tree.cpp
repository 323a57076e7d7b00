#include "construct/cells/cell_tree.hpp"

#include <cmath>

#include "construct/cells/packing.hpp"

namespace annstore {

void DiagramPart::include(const DiagramPart& part, int levels) {
    depth = greatest(depth, levels + part.depth);
    leaves += part.leaves;
    search_leaves += part.search_leaves;
    planes += part.planes;
    witnesses += part.witnesses;
    convexified += part.convexified;
    exact_leaves += part.exact_leaves;
    shared_leaves += part.shared_leaves;
    unserved_sites += part.unserved_sites;
}

int CellTree::add_leaf(int number) {
    nodes.emplace_back().leaf = number;
    return int(nodes.size()) - 1;
}

int CellTree::add_split(Cut cut, int low, int high) {
    int at = int(nodes.size());
    assert(0 <= low && low < at && 0 <= high && high < at);
    nodes.push_back({{low, high}, -1, cut});
    measure(at);
    return at;
}

void CellTree::measure(int at) {
    const CellNode& low = nodes[nodes[at].child[0]];
    const CellNode& high = nodes[nodes[at].child[1]];
    nodes[at].leaves = low.leaves + high.leaves;
    nodes[at].height = 1 + greatest(low.height, high.height);
}

// The half-open box of points that the cuts send to each node. Parents come after their children.
void CellTree::find_boxes(int root) {
    boxes.resize(nodes.size() * 2 * dim);
    std::fill_n(box_of(root), dim, -INF);
    std::fill_n(box_of(root) + dim, dim, INF);
    for (int at = root; at >= 0; at--) {
        const CellNode& node = nodes[at];
        if (node.leaf >= 0) continue;
        for (int child : node.child) std::copy_n(box_of(at), 2 * dim, box_of(child));
        box_of(node.child[0])[dim + node.cut.axis] = node.cut.at;
        box_of(node.child[1])[node.cut.axis] = node.cut.at;
    }
}

// The centroid shrink: lifts out a subtree with 1/3 to 2/3 of the leaves, unless a child is one.
// Every point still reaches the leaf that it reached before. Returns the new top.
int CellTree::shrink(int at) {
    std::vector<int> path{at};
    while (3 * int64_t(nodes[path.back()].leaves) > 2 * int64_t(nodes[at].leaves)) {
        const int* child = nodes[path.back()].child;
        path.push_back(child[nodes[child[1]].leaves > nodes[child[0]].leaves]);
    }
    if (path.size() <= 2) return at;
    int inner = path.back();
    int parent = path[path.size() - 2];
    int sibling = nodes[parent].child[nodes[parent].child[0] == inner];
    path.resize(path.size() - 2);
    int* link = nodes[path.back()].child;
    link[link[1] == parent] = sibling;
    for (auto node = path.rbegin(); node != path.rend(); ++node) measure(*node);
    int top = add_split({}, inner, at);
    nodes[top].inner = inner;
    return top;
}

// Each level leaves at most 2/3 of the leaves to a child, so the recursion is shallow.
int CellTree::balance(int at) {
    if (nodes[at].height <= 2 * std::log2(nodes[at].leaves) + 2) return at;
    int top = shrink(at);
    for (int side = 0; side < 2; side++) {
        int child = balance(nodes[top].child[side]);
        nodes[top].child[side] = child;
    }
    measure(top);
    return top;
}

// Writes a balanced tree's records, children first.
class CellTree::Writer {
public:
    Writer(CellTree& tree, RecordWriter& out, const WriteLeaf& write_leaf)
        : tree(tree), out(out), write_leaf(write_leaf) {}

    DiagramPart write(int at) {
        if (tree.leaf_at(at) >= 0) return write_leaf(tree.leaf_at(at));
        CellBranchRecord branch;
        DiagramPart whole;
        pack(at, 0, branch, whole);
        for (Step& step : branch.steps)
            for (uint16_t& next : step.next)
                if (next & EXIT) next = uint16_t(next - EXIT + branch.steps.size());
        whole.root = out.add(branch);
        return whole;
    }

private:
    static constexpr uint16_t EXIT = 1 << 15;  // marks a child's number, until the steps are counted
    CellTree& tree;
    RecordWriter& out;
    const WriteLeaf& write_leaf;

    // Adds a node to the branch, as a step or as a child, and returns its number there.
    uint16_t pack(int at, int depth, CellBranchRecord& branch, DiagramPart& whole) {
        const CellNode& node = tree.nodes[at];
        if (node.leaf >= 0 || (depth && node.starts_record)) {
            DiagramPart part = write(at);
            whole.include(part, depth);
            branch.children.push_back({part.root, part.leaves > 1});
            return uint16_t(EXIT | (branch.children.size() - 1));
        }
        size_t step = branch.steps.size();
        branch.steps.push_back({node.cut.at, node.cut.axis, {}});
        if (node.inner >= 0) {
            const size_t box_size = 2 * size_t(tree.dim);
            branch.steps[step].axis = -1 - int(branch.boxes.size() / box_size);
            branch.boxes.insert(branch.boxes.end(), tree.box_of(node.inner),
                                tree.box_of(node.inner) + box_size);
        }
        for (int side = 0; side < 2; side++) {
            uint16_t next = pack(node.child[side], depth + 1, branch, whole);
            branch.steps[step].next[side] = next;
        }
        return uint16_t(step);
    }
};

DiagramPart CellTree::write(int root, RecordWriter& out, const WriteLeaf& write_leaf) {
    constexpr int MAX_EXITS = 160;  // compressed, a record then mostly shares an LMDB page
    find_boxes(root);
    root = balance(root);
    mark_records(nodes, root, MAX_EXITS);
    return Writer(*this, out, write_leaf).write(root);
}

}  // namespace annstore
