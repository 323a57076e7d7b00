// The records of the site tree and the diagram, as the engine holds them in memory.
#pragma once
#include <cstdint>
#include <vector>

namespace annstore {

enum class NodeKind : uint32_t { TREE_LEAF, TREE_BRANCH, CELL_LEAF, CELL_BRANCH };

// Which tree a record is read for. A leaf that both share gives the site tree its own sites alone.
enum class View { SITE_TREE, DIAGRAM };

constexpr uint64_t SEARCH_LEAF = 0;  // the node ID that sends a cell's queries to the site tree

// The widths that a payload does not give.
struct RecordShape {
    int dim;
    int stored_width;
    int site_width;
    int summary_width;
    int max_children;
    int extremes_width = 0;  // one for a weight, and one for a cost
};

// A parent says which children are branches, so that a query can be located without reading its leaf.
struct Child {
    uint64_t node;
    bool is_branch;

    uint64_t to_word() const { return node | uint64_t(is_branch) << 63; }
    static Child from_word(uint64_t word) { return {word << 1 >> 1, word >> 63 != 0}; }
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
    std::vector<double> sites;  // whole rows, of which the file holds the stored columns
    int own = 0;                // the first sites, whose leaf this is in the site tree; the rest are guests
    int scanned = 0;            // the sites that every query scans; the others are reached through planes
    TangentPlanes planes;
    bool serves_cell = false;  // it has all the guests that a cell of the diagram needs, even if that is none
    bool is_thinned = false;   // eps was spent, so it may lack the nearest site
    uint64_t id_base = 0;      // each id, less this, fits `id_bytes`
    int id_bytes = 8;

    int count() const { return int(ids.size()); }

    // Makes room for that many sites, all scanned and all guests.
    void resize(size_t sites_wanted, size_t site_width) {
        ids.resize(sites_wanted);
        sites.resize(sites_wanted * site_width);
        own = 0;
        scanned = int(sites_wanted);
        is_thinned = false;
        id_base = 0;
        id_bytes = 8;
        planes.centre.clear();
        planes.columns.clear();
        planes.witnesses.clear();
    }
};

// What lies beneath a child of the site tree. Leaves ascend by node ID from one child to the next.
struct Contents {
    int64_t sites = 0;
    uint64_t first_leaf = UINT64_MAX;
};

struct TreeBranchRecord {
    enum Code { EXIT, SPLIT, SHRINK };
    uint64_t shape = 0;  // the packed subtree in preorder, a two-bit Code a node
    std::vector<Child> children;
    std::vector<int64_t> least_ids;
    std::vector<double> summaries;  // one after another
    // Formats 1 and 2 lack these two.
    std::vector<Contents> contents;
    std::vector<double> extremes;  // for each child, the greatest weight and cost, of those that sites have
    std::vector<double> twin;      // if every site beneath is the same, its row

    int count() const { return int(children.size()); }
};

// A split sends x[axis] < cut to next[0]. A shrink, whose axis is -1 - (the number of its box),
// sends the points of that box there. Values of `next` past the last step are exits.
struct Step {
    double cut;
    int32_t axis;
    uint16_t next[2];

    bool is_shrink() const { return axis < 0; }
    int box() const { return -1 - axis; }
};

struct CellBranchRecord {
    std::vector<Step> steps;
    std::vector<Child> children;
    std::vector<double> boxes;  // the low sides, then the high sides, of each shrink
};

// Reusable space for one record of any kind. Only the member of its kind is current.
struct AnyRecord {
    NodeKind kind = NodeKind::TREE_LEAF;
    LeafRecord leaf;
    TreeBranchRecord tree;
    CellBranchRecord cells;

    bool is_leaf() const { return kind == NodeKind::TREE_LEAF || kind == NodeKind::CELL_LEAF; }
};

}  // namespace annstore
