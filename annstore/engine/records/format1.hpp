// The site tree of format 1, which is read and never written. Its diagram is not read: some of the
// proofs that built it were unsound. No other native code knows that format.
#pragma once
#include "records/words.hpp"

namespace annstore::format1 {

constexpr uint64_t TREE_LEAF = 1;
constexpr uint64_t TREE_BRANCH = 2;

// Its payloads begin with the low byte of their kind. No later one begins with those bytes.
inline bool is_its_own(std::string_view payload) {
    return !payload.empty() && (payload[0] == TREE_LEAF || payload[0] == TREE_BRANCH);
}

// No child is marked as a branch, so each is taken for a leaf until it is read.
inline void decode(WordReader& in, uint64_t node, const RecordShape& shape, AnyRecord& out) {
    const uint64_t kind = in.take_count(TREE_LEAF, TREE_BRANCH);
    if (kind == TREE_LEAF) {
        out.kind = NodeKind::TREE_LEAF;
        size_t count = in.take_count(1, WordReader::MAX_COUNT);
        in.take_count(0, 0);
        in.take_all(out.leaf.ids, count);
        in.take_columns(out.leaf.sites, count, shape.site_width, shape.stored_width);
        out.leaf.resize(count, shape.site_width);
        out.leaf.own = int(count);
        return;
    }
    out.kind = NodeKind::TREE_BRANCH;
    TreeBranchRecord& branch = out.tree;
    size_t count = in.take_count(2, shape.max_children);
    size_t twins = in.take_count(0, 1);
    branch.contents.clear();
    branch.extremes.clear();
    branch.shape = *in.take(1);
    in.take_children(branch.children, count, node);
    in.take_all(branch.least_ids, count);
    in.take_columns(branch.summaries, count, shape.summary_width, shape.summary_width);
    in.take_columns(branch.twin, twins, shape.site_width, shape.stored_width);
}

}  // namespace annstore::format1
