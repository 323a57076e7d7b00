// Builds a site tree over the pieces of shapes.
#pragma once
#include "construct/site_tree/site_tree.hpp"
#include "shapes/pieces.hpp"

namespace annstore {

// The rows that only cast shadows get a tree of their own, which no search for the nearest edge enters.
std::vector<Subtree> build_piece_trees(const Pieces& pieces, Host& host, const int64_t* ids, SiteTable rows,
                                       int count, RecordWriter& out);

// Those under one root.
Subtree build_piece_tree(const Pieces& pieces, Host& host, const int64_t* ids, SiteTable rows, int count,
                         RecordWriter& out);

}  // namespace annstore
