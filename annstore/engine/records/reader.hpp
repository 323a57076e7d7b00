// Reads records that can be trusted, and walks that end.
#pragma once
#include "base/host.hpp"
#include "distances/geometry.hpp"
#include "records/codec.hpp"

namespace annstore {

inline RecordShape shape_of(const Layout& layout) {
    return {layout.dim, layout.stored_width,    layout.site_width, layout.summary_width(),
            FANOUT,     layout.extremes_width()};
}

[[noreturn]] void throw_damaged(uint32_t segment, uint64_t node, const char* fault);

class RecordReader {
public:
    RecordReader(const Geometry& geometry, Host& host) : geometry(geometry), host(host) {}

    // Fetches and checks one record, and derives its sites' columns.
    void read(uint32_t segment, uint64_t node, View view, AnyRecord& out);
    // The same for a payload that has been fetched.
    void parse(uint32_t segment, uint64_t node, View view, std::string_view payload, AnyRecord& out);

private:
    const Geometry& geometry;
    Host& host;
    std::vector<uint64_t> words;
};

// Stops a walk that a damaged file leads through the same records again and again.
class WalkGuard {
public:
    // No walk of a sound tree opens more records than it has.
    WalkGuard(uint32_t segment = 0, int64_t records = 0) : segment(segment), records_left(records) {}

    void enter(uint64_t node, size_t depth) {
        records_left--;
        if (records_left < 0 || depth > MAX_DEPTH)
            throw_damaged(segment, node, "its references do not form a tree");
    }

private:
    static constexpr size_t MAX_DEPTH = 256;
    uint32_t segment;
    int64_t records_left;
};

inline void expect_kind(bool is_right_kind, uint32_t segment, uint64_t node) {
    if (!is_right_kind) throw_damaged(segment, node, "it is not the kind of node that its parent expects");
}

}  // namespace annstore
