// The payload of the id lookup's records and of tombstones: ascending ids, and perhaps a node for each.
#pragma once
#include <string>
#include <string_view>

#include "records/packed.hpp"

namespace annstore {

// `nodes` may be null.
std::string encode_ids(const int64_t* ids, const int64_t* nodes, size_t count);

// A decoded table. It can be used again for another record.
class IdTable {
public:
    std::vector<int64_t> ids;

    // Checks every length, and the order of the ids. Throws Corrupt.
    void decode(std::string_view payload, bool has_nodes);

    // Nodes stay packed, since a search of a block asks for few of them.
    uint64_t node(size_t row) const { return tasks.at(row) + sequences.at(row); }

private:
    std::vector<uint64_t> words;
    PackedColumn tasks;
    PackedColumn sequences;

    void decode_format1(std::string_view payload, bool has_nodes);
    void decode_packed(std::string_view payload, bool has_nodes);
};

}  // namespace annstore
