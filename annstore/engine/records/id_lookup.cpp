#include "records/id_lookup.hpp"

#include "records/reader.hpp"

namespace annstore {
namespace {

// Calls each(span, table) with the record of each span.
template <class Each>
void read_spans(Host& host, uint32_t segment, std::vector<IdSpan>& spans, Each each) {
    std::vector<uint64_t> nodes;
    nodes.reserve(spans.size());
    for (const IdSpan& span : spans) nodes.push_back(span.node);
    IdTable table;
    read_each(host, segment, nodes, [&](size_t i, std::string_view payload) {
        IdSpan& span = spans[i];
        decode_ids(segment, span.node, payload, true, table);
        span.rows = table.ids.size();
        each(span, table);
        host.tick(int64_t(span.rows));
    });
}

}  // namespace

void decode_ids(uint32_t segment, uint64_t node, std::string_view payload, bool has_nodes, IdTable& table) {
    try {
        table.decode(payload, has_nodes);
    } catch (const Corrupt& fault) {
        throw_damaged(segment, node, fault.what());
    }
}

std::vector<IdSpan> find_ids(Host& host, uint32_t segment, uint64_t root, const int64_t* sorted, size_t count,
                             int64_t* leaves, int32_t* rows) {
    constexpr int DIRECTORY_LEVELS = 2;
    std::vector<IdSpan> spans{{root, 0, count}};
    for (int level = 0; level < DIRECTORY_LEVELS; level++) {
        std::vector<IdSpan> below;
        read_spans(host, segment, spans, [&](const IdSpan& span, const IdTable& directory) {
            auto first_from = [&](size_t row) -> size_t {
                if (row == span.rows) return span.end;
                return std::lower_bound(sorted + span.begin, sorted + span.end, directory.ids[row]) - sorted;
            };
            size_t begin = first_from(0);
            for (size_t row = 0; row < span.rows; row++) {
                if (int64_t(directory.node(row)) <= 0)
                    throw_damaged(segment, span.node, "it refers to no record");
                size_t end = first_from(row + 1);
                if (begin < end) below.push_back({directory.node(row), begin, end});
                begin = end;
            }
        });
        spans = std::move(below);
    }
    std::fill_n(leaves, count, 0);
    std::fill_n(rows, count, 0);
    read_spans(host, segment, spans, [&](const IdSpan& span, const IdTable& block) {
        size_t row = 0;
        for (size_t i = span.begin; i < span.end; i++) {
            // Where ids are consecutive, the difference says how far to go.
            const uint64_t ahead = uint64_t(sorted[i]) - uint64_t(block.ids[row]);
            if (ahead < span.rows - row && block.ids[row + ahead] == sorted[i]) row += ahead;
            while (row + 1 < span.rows && block.ids[row] < sorted[i]) row++;
            if (block.ids[row] == sorted[i]) leaves[i] = int64_t(block.node(row));
            rows[i] = int32_t(row);
        }
    });
    return spans;
}

}  // namespace annstore
