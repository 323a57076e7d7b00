// A segment's lookup from id to leaf: a directory of ranges, a directory for each range, and blocks.
#pragma once
#include <vector>

#include "base/host.hpp"
#include "records/id_table.hpp"

namespace annstore {

// Names the record if it is damaged.
void decode_ids(uint32_t segment, uint64_t node, std::string_view payload, bool has_nodes, IdTable& table);

// A record of the lookup, and the ids sought that would be in it.
struct IdSpan {
    uint64_t node;
    size_t begin;
    size_t end;
    size_t rows = 0;  // of the record
};

// For each id sought, gives its leaf, or 0, and its row in its block. Returns the blocks.
std::vector<IdSpan> find_ids(Host& host, uint32_t segment, uint64_t root, const int64_t* sorted, size_t count,
                             int64_t* leaves, int32_t* rows);

}  // namespace annstore
