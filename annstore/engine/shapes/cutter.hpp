// Cuts shapes into edges.
#pragma once
#include "shapes/edge.hpp"
#include "shapes/ledges.hpp"
#include "shapes/shapes.hpp"

namespace annstore {

class Cutter {
public:
    using Emit = std::function<void(const Edge&)>;

    // In the plane, an edge that is longer than `longest` gets a row for each of several portions.
    Cutter(const Shapes& shapes, Emit emit, double longest = INF)
        : shapes(shapes), emit(std::move(emit)), longest(longest) {}

    // The edges of each polygon come together.
    void cut(int64_t shape);

private:
    const Shapes& shapes;
    const Emit emit;
    const double longest;
    std::vector<Vec2> arcs;

    // Of the shape so far.
    bool has_emitted = false;
    double along = 0;
    uint64_t polygons = 0;
    std::vector<Ledge> ledges;  // of the last polygon
    // Consecutive edges of a ring, whose shadows will stop at the same height.
    std::vector<Edge> chain;
    Vec2 chain_start{};
    Vec2 chain_end{};

    template <class Each>
    void for_each_edge(const Path& path, Each each);
    void cut_line(const Path& path);
    void cut_ring(const Path& path);
    void end_chain();
    void end_polygon();
    void emit_measured(Edge edge);
};

// A length above which the edges of those shapes are better stored as portions. It adds at most half as many
// rows again.
double longest_whole_edge(const Shapes& shapes, int64_t count);

}  // namespace annstore
