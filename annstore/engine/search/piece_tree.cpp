#include "search/piece_tree.hpp"

namespace annstore {

// A root that is a leaf has no summary, so its shadows may be anywhere.
void PieceTree::find_root(uint64_t id) {
    root_id = id;
    renewals_at_root = cursor.renewals;
    root = &cursor.link_to(segment.number, id);
    const Pieces& pieces = *as_pieces(cursor.geometry);
    all_shadows = {};
    if (!pieces.has_shadows()) return;
    const Node* node = cursor.follow(segment.number, *root);
    if (node->kind != NodeKind::TREE_BRANCH) return all_shadows.include({{-INF, -INF}, {INF, INF}});
    const double* summaries = static_cast<const TreeBranch*>(node)->summaries;
    for (int j = 0; j < node->count; j++) {
        auto corner = [&](SummaryField field) {
            return make_vec<2>([&](int k) { return summaries[(field.first + k) * FANOUT + j]; });
        };
        all_shadows.include({corner(pieces.shadows.lows), corner(pieces.shadows.negated_highs) * -1.0});
    }
}

Node* PieceTree::read(Link& link, TreeBranch* parent) {
    const uint64_t id = link.id;
    const int renewals = cursor.renewals;
    cursor.renew();
    if (renewals != cursor.renewals) return cursor.follow(segment.number, cursor.link_to(segment.number, id));
    if (reads_siblings && parent) {
        for (int j = 0; j < parent->count; j++) cursor.want(parent->links[j]);
        cursor.fetch(segment.number);
    }
    return cursor.follow(segment.number, link);
}

TreeBranch* PieceTree::find_again(uint64_t branch) {
    Node* node = cursor.follow(segment.number, cursor.link_to(segment.number, branch));
    expect_kind(node->kind == NodeKind::TREE_BRANCH, segment.number, branch);
    return static_cast<TreeBranch*>(node);
}

}  // namespace annstore
