// Offers a collector the shapes of one tree that are near a query.
//
// Two shapes are as near as their nearest edges, unless one lies in a polygon of the other. Each of its paths
// that touches no edge is then wholly inside, so one vertex of each path is enough to test.
#pragma once
#include "numeric/levels.hpp"
#include "search/clearing.hpp"
#include "search/piece_tree.hpp"
#include "search/shape_collector.hpp"

namespace annstore {

// A shadow that falls on a query's point.
struct Shade {
    int64_t id;
    uint64_t polygon;
    double cost;

    bool operator<(const Shade& other) const {
        return id != other.id ? id < other.id : polygon < other.polygon;
    }
};

// A query's shape, once it is cut.
struct CutQuery {
    std::vector<Vec2> first_vertices;  // of its paths
    std::vector<Edge> measured;
    std::vector<Edge> shading;  // those of each polygon are together
};

// What the queries of one thread share.
struct PieceTask {
    const Pieces& pieces;
    ShapeCollector& best;
    Effort& effort;
    std::vector<Shade>& shades;  // scratch space
    const Clearing& clearing;
};

ANNSTORE_AT_EACH_LEVEL(void search_from_point(const PieceTask& task, PieceTree& tree, const double* point))
ANNSTORE_AT_EACH_LEVEL(void search_from_shape(const PieceTask& task, PieceTree& tree, const CutQuery& query))

}  // namespace annstore
