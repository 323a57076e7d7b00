// A finished subdivision of query space, rebalanced and written as records.
#pragma once
#include <functional>

#include "distances/cell.hpp"
#include "records/codec.hpp"

namespace annstore {

// Written records, and what they hold. With no leaves, it is a region that no point reaches.
struct DiagramPart {
    uint64_t root = SEARCH_LEAF;
    int64_t depth = 0;
    int64_t leaves = 0;
    int64_t search_leaves = 0;
    int64_t planes = 0;
    int64_t witnesses = 0;
    int64_t convexified = 0;
    int64_t exact_leaves = 0;
    int64_t shared_leaves = 0;   // whose records are the site tree's
    int64_t unserved_sites = 0;  // that lie in search leaves

    static DiagramPart search_leaf() { return {SEARCH_LEAF, 0, 1, 1}; }
    static DiagramPart exact_leaf(uint64_t node, int sites, bool is_shared) {
        return {node, 0, 1, 0, sites, sites, 0, 1, is_shared};
    }
    // Counts a part that hangs that many levels down.
    void include(const DiagramPart& part, int levels);
};

class CellTree {
public:
    // Writes the leaf that was added with that number.
    using WriteLeaf = std::function<DiagramPart(int)>;

    explicit CellTree(int dim) : dim(dim) {}

    // Each returns the new node.
    int add_leaf(int number);
    int add_split(Cut cut, int low, int high);

    // The number of a leaf, or -1 at a split.
    int leaf_at(int node) const { return nodes[node].leaf; }

    DiagramPart write(int root, RecordWriter& out, const WriteLeaf& write_leaf);

private:
    struct CellNode {
        int child[2] = {-1, -1};
        int leaf = -1;
        Cut cut;
        int inner = -1;  // a shrink has the box of this node, and no cut
        int leaves = 1;
        int height = 0;
        bool starts_record = false;
    };
    class Writer;

    const int dim;
    std::vector<CellNode> nodes;
    std::vector<double> boxes;

    double* box_of(int node) { return &boxes[size_t(node) * 2 * dim]; }
    void measure(int at);
    void find_boxes(int root);
    int shrink(int at);
    int balance(int at);
};

}  // namespace annstore
