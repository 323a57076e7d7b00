// The payloads of tree and diagram records, as docs/format.md lays them out.
// Decoding checks every length and reference, so that other code can trust what it returns.
#pragma once
#include <cstdint>
#include <string>
#include <vector>

namespace annstore {

enum NodeKind : uint32_t { TREE_LEAF = 1, TREE_BRANCH = 2, CELL_LEAF = 3, CELL_BRANCH = 4 };

constexpr uint64_t SEARCH_LEAF = 0;  // the node ID that sends a cell's queries to the site tree

// The widths that a record's own bytes do not give.
struct RecordShape {
    int dim, stored, width, summary_width, max_exits;
};

// Tangent planes of a convexified leaf, in coordinates relative to `centre`.
struct TangentPlanes {
    std::vector<double> centre;
    std::vector<double> columns;  // the heights, then one column of slopes an axis
    std::vector<int64_t> witnesses;
    int count() const { return int(witnesses.size()); }
};

struct LeafRecord {
    std::vector<int64_t> ids;
    std::vector<double> rows;  // `width` doubles a site, of which the first `stored` are in the file
    int plain = 0;             // sites that every query scans; the others are reached through planes
    TangentPlanes planes;
    int count() const { return int(ids.size()); }
};

struct TreeBranchRecord {
    enum Code { EXIT, SPLIT, SHRINK };
    uint64_t shape = 0;  // the packed subtree in preorder, a two-bit Code a node
    std::vector<int64_t> children, least_ids;
    std::vector<double> summaries;  // one after another
    std::vector<double> twin;       // if every site beneath is the same, its row
    int count() const { return int(children.size()); }
};

// A split sends x[axis] < cut to next[0]. A shrink, whose axis is -1 - (the number of its box),
// sends the points of that box there. Values of `next` past the last step are exits.
struct Step {
    double cut;
    int32_t axis;
    uint16_t next[2];
};

struct CellBranchRecord {
    std::vector<Step> steps;
    std::vector<int64_t> children;
    std::vector<double> boxes;  // the low sides, then the high sides, of each shrink
};

// Encoded payloads under consecutive node IDs.
struct Records {
    uint64_t first = 0;
    std::string bytes;
    std::vector<uint64_t> ends;

    uint64_t add(NodeKind kind, const LeafRecord& leaf, const RecordShape& shape);
    uint64_t add(const TreeBranchRecord& branch, const RecordShape& shape);
    uint64_t add(const CellBranchRecord& branch);
};

// Reusable space for the record last decoded. Only the member of its kind is current.
struct Decoded {
    NodeKind kind;
    LeafRecord leaf;
    TreeBranchRecord tree;
    CellBranchRecord cells;

    void read(const std::string& payload, uint64_t node, const RecordShape& shape);

private:
    std::vector<uint64_t> words;
};

}  // namespace annstore
