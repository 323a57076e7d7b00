// A finished subdivision of query space, rebalanced and written as records.
#pragma once
#include <functional>

#include "distances/cell.hpp"
#include "storage/nodes.hpp"

namespace annstore {

// Written records, and what they hold.
struct DiagramPart {
    uint64_t root = SEARCH_LEAF;
    int64_t depth = 0, leaves = 1, search_leaves = 1, planes = 0, witnesses = 0, convexified = 0;
};

class CellTree {
public:
    // Each returns the new node. The root must come last.
    int add_leaf(int content);
    int add_split(int axis, double cut, int low, int high);

    // The content of a leaf, or -1 at a split.
    int content_of(int node) const { return nodes[node].content; }

    DiagramPart write(int root, int dim, Records& out, const std::function<DiagramPart(int)>& write_leaf);

private:
    struct CellNode {
        int child[2] = {-1, -1};
        int content = -1, axis = 0, inner = -1;  // a shrink has the box of the node `inner`
        int leaves = 1, height = 0;
        double cut = 0;
        bool starts_record = false;
    };
    std::vector<CellNode> nodes;
    std::vector<double> boxes;
    int dim = 0;

    void measure(int at);
    void find_boxes(int at);
    int balance(int at);
    DiagramPart write_record(int at, Records& out, const std::function<DiagramPart(int)>& write_leaf);
};

}  // namespace annstore
