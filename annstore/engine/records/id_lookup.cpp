#include "records/id_lookup.hpp"

#include "records/reader.hpp"
#include "records/words.hpp"

namespace annstore {
namespace {

struct IdTable {
    const int64_t* ids;
    const int64_t* nodes;
    size_t rows;
};

// Calls each(span, table) with the record of each span.
template <class Each>
void read_spans(Host& host, uint32_t segment, std::vector<IdSpan>& spans, Each each) {
    std::vector<uint64_t> nodes;
    nodes.reserve(spans.size());
    for (const IdSpan& span : spans) nodes.push_back(span.node);
    std::vector<uint64_t> words;
    read_each(host, segment, nodes, [&](size_t i, std::string_view payload) {
        IdSpan& span = spans[i];
        decode_ids(segment, span.node, payload, 2, words);
        span.rows = words.size() / 2;
        const auto* ids = reinterpret_cast<const int64_t*>(words.data());
        each(span, IdTable{ids, ids + span.rows, span.rows});
        host.tick(int64_t(span.rows));
    });
}

}  // namespace

void decode_ids(uint32_t segment, uint64_t node, std::string_view payload, size_t columns,
                std::vector<uint64_t>& table) {
    if (payload.empty() || payload.size() % (WORD * columns))
        throw_damaged(segment, node, "it is not a list of ids");
    join_planes(payload, table);
    const size_t rows = table.size() / columns;
    bool ascends = true;
    uint64_t id = table[0];
    for (size_t i = 1; i < rows; i++) {
        uint64_t next = id + table[i];
        ascends &= int64_t(id) < int64_t(next);
        id = next;
        table[i] = id;
    }
    if (!ascends) throw_damaged(segment, node, "its ids are out of order");
}

std::vector<IdSpan> find_ids(Host& host, uint32_t segment, uint64_t root, const int64_t* sorted, size_t count,
                             int64_t* leaves, int32_t* rows) {
    constexpr int DIRECTORY_LEVELS = 2;
    std::vector<IdSpan> spans{{root, 0, count}};
    for (int level = 0; level < DIRECTORY_LEVELS; level++) {
        std::vector<IdSpan> below;
        read_spans(host, segment, spans, [&](const IdSpan& span, IdTable directory) {
            auto first_from = [&](size_t row) -> size_t {
                if (row == directory.rows) return span.end;
                return std::lower_bound(sorted + span.begin, sorted + span.end, directory.ids[row]) - sorted;
            };
            size_t begin = first_from(0);
            for (size_t row = 0; row < directory.rows; row++) {
                if (directory.nodes[row] <= 0) throw_damaged(segment, span.node, "it refers to no record");
                size_t end = first_from(row + 1);
                if (begin < end) below.push_back({uint64_t(directory.nodes[row]), begin, end});
                begin = end;
            }
        });
        spans = std::move(below);
    }
    std::fill_n(leaves, count, 0);
    std::fill_n(rows, count, 0);
    read_spans(host, segment, spans, [&](const IdSpan& span, IdTable block) {
        size_t row = 0;
        for (size_t i = span.begin; i < span.end; i++) {
            while (row + 1 < block.rows && block.ids[row] < sorted[i]) row++;
            if (block.ids[row] == sorted[i]) leaves[i] = block.nodes[row];
            rows[i] = int32_t(row);
        }
    });
    return spans;
}

}  // namespace annstore
