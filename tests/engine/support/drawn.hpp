// Random shapes, and a piece tree of them in memory.
#pragma once
#include "search/shape_search.hpp"
#include "support/memory_host.hpp"
#include "support/random.hpp"

namespace annstore::tests {

// Where shapes are drawn: about a centre, and up to `size` away.
struct Patch {
    Vec2 centre;
    double size;
    bool is_on_sphere = false;
    bool has_great_circles = false;

    // At any scale that the domain allows, and on the sphere often at a pole or the date line.
    static Patch random(Random& random, bool is_on_sphere);
    Vec2 point(Random& random) const { return near(random, centre, size); }
    Vec2 near(Random& random, const Vec2& point, double reach) const;
};

class Drawing {
public:
    explicit Drawing(const Patch& patch) : patch(patch) {}

    // A ring is closed here.
    void add_shape(PathKind kind, std::vector<Vec2> path);
    // Many share vertices with earlier ones, of this drawing or of `other`.
    void add_random_shape(Random& random, const Drawing& other);

    int64_t count() const { return int64_t(shape_starts.size()) - 1; }
    Shapes shapes() const;
    std::vector<Edge> edges_of(int64_t shape) const;
    std::vector<Vec2> vertices;

private:
    const Patch patch;
    std::vector<int64_t> path_starts{0};
    std::vector<int8_t> kinds;
    std::vector<int64_t> shape_starts{0};
};

class BuiltPieces {
public:
    const std::shared_ptr<const Pieces> pieces;
    std::vector<int64_t> ids;
    Numbers rows;

    explicit BuiltPieces(const PieceSettings& settings) : pieces(make_pieces(settings)) {}

    // The caller fills in its coordinates.
    MutableSite add_row(int64_t id, double weight, double cost);
    void add_edge(int64_t id, double weight, double cost, const Edge& edge) {
        edge.write(pieces->layout(), add_row(id, weight, cost));
    }
    void build();
    // For one point or, if `shapes` is given, for the one of those that has the number.
    std::vector<Hit> nearest(const double* point, const Shapes* shapes, int64_t number,
                             const Request& request);
    // The distance to the nearest site from each query of a batch.
    Numbers distances(const Queries& queries, double max_distance);

private:
    MemoryHost host;
    std::vector<Segment> segments{1};
    Cache cache{pieces, 1 << 22, false};
};

}  // namespace annstore::tests
