#include "records/id_table.hpp"

#include "records/words.hpp"

namespace annstore {
namespace {

// A node ID's low bits are its sequence in its task. Apart, each of the two packs into few bits.
constexpr uint64_t SEQUENCE_BITS = (1 << 28) - 1;

size_t id_columns(bool has_nodes) { return has_nodes ? 3 : 1; }

}  // namespace

std::string encode_ids(const int64_t* ids, const int64_t* nodes, size_t count) {
    assert(count > 0);
    const size_t columns = id_columns(nodes);
    std::vector<uint64_t> rows(count * columns);
    for (size_t i = 0; i < count; i++) {
        rows[i * columns] = i ? uint64_t(ids[i]) - uint64_t(ids[i - 1]) - 1 : 0;
        if (!nodes) continue;
        rows[i * columns + 1] = nodes[i] & ~SEQUENCE_BITS;
        rows[i * columns + 2] = nodes[i] & SEQUENCE_BITS;
    }
    std::vector<uint64_t> words{count, uint64_t(ids[0])};
    TablePacker packer(columns, words);
    for (size_t k = 0; k < columns; k++) packer.add(&rows[k], count, columns);
    std::string payload(reinterpret_cast<const char*>(words.data()), WORD * words.size());
    payload.push_back(char(columns));
    return payload;
}

// Format 1's payloads are whole words, and format 2's have one byte more.
void IdTable::decode(std::string_view payload, bool has_nodes) {
    if (payload.size() % WORD == 0) decode_format1(payload, has_nodes);
    else decode_packed(payload, has_nodes);
    bool ascends = true;
    for (size_t i = 1; i < ids.size(); i++) ascends &= ids[i - 1] < ids[i];
    require(ascends, "its ids are out of order");
}

void IdTable::decode_format1(std::string_view payload, bool has_nodes) {
    const size_t columns = has_nodes ? 2 : 1;
    require(!payload.empty() && payload.size() % (WORD * columns) == 0, "it is not a list of ids");
    join_planes(payload, words);
    ids.resize(words.size() / columns);
    uint64_t id = 0;
    for (size_t i = 0; i < ids.size(); i++) {
        id += words[i];
        ids[i] = int64_t(id);
    }
    tasks = {{0, 0, 0}, words.data()};
    sequences = {{0, 64, 0}, words.data() + ids.size()};
}

void IdTable::decode_packed(std::string_view payload, bool has_nodes) {
    constexpr size_t MAX_BLOCK = 1 << 14;
    const size_t columns = id_columns(has_nodes);
    require(payload.size() % WORD == 1 && size_t(payload.back()) == columns, "it is not a list of ids");
    const size_t size = payload.size() / WORD;
    words.resize(size + 1);
    std::memcpy(words.data(), payload.data(), payload.size());
    WordReader in(words.data(), size);
    // Only a directory is longer than a block. Its nodes differ, so each takes a bit at least.
    const size_t count = in.take_count(1, std::max(MAX_BLOCK, 64 * size));
    uint64_t id = *in.take(1) - 1;
    const uint8_t* layouts = in.take_layouts(columns);
    ids.resize(count);
    in.take_packed(layouts, count).for_each(count, [&, out = ids.data()](size_t i, uint64_t gap) {
        id += gap + 1;
        out[i] = int64_t(id);
    });
    if (has_nodes) {
        tasks = in.take_packed(layouts + 2, count);
        sequences = in.take_packed(layouts + 4, count);
    }
    require(in.is_finished(), "it is longer than its contents");
}

}  // namespace annstore
