#include "construct/site_tree/piece_tree.hpp"

namespace annstore {

std::vector<Subtree> build_piece_trees(const Pieces& pieces, Host& host, const int64_t* ids, SiteTable rows,
                                       int count, RecordWriter& out) {
    std::vector<int64_t> leaves(count);
    int measured = 0;
    for (int i = 0; i < count; i++) measured += pieces.is_measured(rows[i]);
    if (measured == count) return {build_site_tree(pieces, host, ids, rows, count, out, leaves.data())};
    std::vector<Subtree> trees;
    for (const bool is_measured : {true, false}) {
        std::vector<int64_t> own_ids;
        std::vector<double> own_rows;
        own_rows.reserve(size_t(is_measured ? measured : count - measured) * rows.width);
        for (int i = 0; i < count; i++) {
            if (pieces.is_measured(rows[i]) != is_measured) continue;
            own_ids.push_back(ids[i]);
            own_rows.insert(own_rows.end(), rows[i].numbers, rows[i].numbers + rows.width);
        }
        if (own_ids.empty()) continue;
        trees.push_back(build_site_tree(pieces, host, own_ids.data(), {own_rows.data(), rows.width},
                                        int(own_ids.size()), out, leaves.data()));
    }
    return trees;
}

Subtree build_piece_tree(const Pieces& pieces, Host& host, const int64_t* ids, SiteTable rows, int count,
                         RecordWriter& out) {
    return join_site_trees(pieces.layout(), build_piece_trees(pieces, host, ids, rows, count, out), out);
}

}  // namespace annstore
