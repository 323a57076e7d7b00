// What a search needs to know of one segment.
#pragma once
#include "search/cache.hpp"

namespace annstore {

struct Segment {
    uint32_t number = 0;
    uint64_t tree_root = 0;
    int64_t tree_records = 0, diagram_records = 0;  // no walk of a sound tree opens more
    SortedIds deleted;

    std::vector<uint64_t> charts;  // the diagram's roots: the box, then each face of the outside
    std::vector<double> low, high;
    Frame frame;
    double diagram_eps = 0;
};

// Stops a walk that a damaged file leads through the same records again and again.
class WalkGuard {
public:
    WalkGuard(uint32_t segment, int64_t records) : segment(segment), left(records) {}

    void enter(uint64_t node, size_t depth) {
        if (--left < 0 || depth > MAX_DEPTH)
            throw_damaged(segment, node, "its references do not form a tree");
    }
    void expect(bool is_right_kind, uint64_t node) const {
        if (!is_right_kind)
            throw_damaged(segment, node, "it is not the kind of node that its parent expects");
    }

private:
    static constexpr size_t MAX_DEPTH = 256;
    uint32_t segment;
    int64_t left;
};

}  // namespace annstore
