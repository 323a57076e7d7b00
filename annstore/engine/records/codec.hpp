// The payloads of the two trees, as docs/format.md lays them out.
#pragma once
#include <string>
#include <string_view>

#include "records/nodes.hpp"

namespace annstore {

// Encodes records under consecutive node IDs. Each `add` returns the ID.
class RecordWriter {
public:
    RecordWriter(const RecordShape& shape, uint64_t first_node) : shape(shape), first_node(first_node) {}

    uint64_t add(const LeafRecord& leaf);
    uint64_t add(const TreeBranchRecord& branch);
    uint64_t add(const CellBranchRecord& branch);

    size_t count() const { return payloads.size(); }
    std::string_view payload(size_t number) const { return payloads[number]; }

private:
    RecordShape shape;
    uint64_t first_node;
    std::vector<std::string> payloads;
    std::vector<uint64_t> words;  // of the record being written

    template <class T>
    void put_all(const std::vector<T>& values);
    void put_sites(const LeafRecord& leaf);
    void put_children(const std::vector<Child>& children);
    void put_columns(const std::vector<double>& rows, size_t width, size_t columns);
    uint64_t finish();
};

// Checks every length and reference, so that other code can trust the record. Throws Corrupt.
// Sites' derived columns are left unset. `words` is scratch space.
void decode(std::string_view payload, uint64_t node, View view, const RecordShape& shape,
            std::vector<uint64_t>& words, AnyRecord& out);

// For a payload that a RecordWriter made.
bool is_cell_branch(std::string_view payload);

}  // namespace annstore
