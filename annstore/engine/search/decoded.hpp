// Records as a search reads them: each is one block of memory, laid out for scanning.
#pragma once
#include <atomic>

#include "distances/geometry.hpp"
#include "records/nodes.hpp"

namespace annstore {

constexpr size_t CACHE_LINE = 64;

constexpr size_t whole_lines(size_t bytes) { return (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE; }

struct Node {
    NodeKind kind = NodeKind::TREE_LEAF;
    int count = 0;
};

// A reference to a record. It points straight at the decoded node while the cache holds that.
struct Link {
    std::atomic<Node*> node;
    uint64_t id : 62;
    uint64_t is_branch : 1;  // as the parent says
    uint64_t is_below_cuts : 1;

    void refer_to(Child child, View parent) {
        id = child.node;
        is_branch = child.is_branch;
        is_below_cuts = parent == View::DIAGRAM;
    }
    // No root is a leaf of both trees, so either view will do for one.
    View view() const { return is_below_cuts ? View::DIAGRAM : View::SITE_TREE; }
};

// The block's data and its ids follow the leaf, then the planes, then any whole sites.
struct Leaf : Node {
    Block block;  // the sites that every query scans
    Link* home;
    int planes;
    uint32_t lines;  // its size, with all that follows it
    uint32_t plane_words;
    bool has_sites;
    bool is_thinned;
    mutable std::atomic<bool> is_in_use;  // a small call has read it since the cache last looked

    size_t bytes() const { return lines * CACHE_LINE; }
    const int64_t* witnesses() const {
        return reinterpret_cast<const int64_t*>(block.data + block.ids_at +
                                                Block::id_words(count, block.id_bytes));
    }
    // The centre, then the planes' columns.
    const double* plane_data() const { return reinterpret_cast<const double*>(witnesses() + planes); }
    const double* sites() const { return plane_data() + plane_words; }

    Leaf* copy_to(char* memory) const;
};
static_assert(sizeof(Leaf) <= CACHE_LINE);

struct TreeBranch : Node {
    const double* twin;
    double* summaries;
    const Contents* contents;  // null before format 3
    Extremes extremes;
    int64_t least_ids[FANOUT];
    Link links[FANOUT];
};

struct CellBranch : Node {  // `count` steps
    const Step* steps;
    const double* boxes;
    Link* links;

    const double* inner_box(const Step& shrink, int dim) const {
        return boxes + size_t(shrink.box()) * 2 * dim;
    }
};

class NodeMaker {
public:
    // Leaves hold their sites' whole rows if they have planes, or if `keeps_sites`.
    NodeMaker(const Geometry& geometry, bool keeps_sites) : geometry(geometry), keeps_sites(keeps_sites) {}

    // `memory` has that many bytes, and begins on a cache line.
    size_t bytes_for(const AnyRecord& record) const;
    Node* make(const AnyRecord& record, Link& home, char* memory) const;

private:
    const Geometry& geometry;
    const bool keeps_sites;

    bool has_sites(const LeafRecord& record) const { return keeps_sites || record.planes.count(); }
    size_t block_words(const LeafRecord& record) const;
    size_t leaf_bytes(const LeafRecord& record) const;
    Node* make_leaf(const LeafRecord& record, Link& home, char* memory) const;
    Node* make_tree_branch(const TreeBranchRecord& record, char* memory) const;
};

}  // namespace annstore
