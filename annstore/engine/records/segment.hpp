// What the engine needs to know of one segment: where its two trees begin.
#pragma once
#include "distances/cell.hpp"
#include "distances/nearest.hpp"

namespace annstore {

struct Diagram {
    // None if the segment has no diagram. Otherwise that of the box, then one for each face of the
    // frame if the diagram has an outside.
    std::vector<uint64_t> roots;
    int64_t records = 0;
    Cell box;
    Frame frame;
    double eps = 0;
};

struct Segment {
    uint32_t number = 0;
    uint64_t tree_root = 0;
    int64_t tree_records = 0;
    Diagram diagram;
    SortedIds deleted;
};

}  // namespace annstore
