#include "shapes/pieces.hpp"

#include "shapes/blocks.hpp"

namespace annstore {

Pieces::Pieces(const PieceSettings& settings, int dim, int columns)
    : Geometry({"",
                dim,
                columns + settings.is_weighted + settings.has_costs,
                settings.is_weighted,
                {},
                {},
                settings.has_costs},
               Units::DISTANCE),
      settings(settings) {
    fields.is_of_pieces = true;
}

namespace {

template <int N>
void set_box(const BoxField& field, const Box<N>& box, MutableSummary out) {
    for (int k = 0; k < N; k++) {
        out.at(field.lows, k) = box.low[k];
        out.at(field.negated_highs, k) = -box.high[k];
    }
}

// What the kinds share. `Columns` is the kind's block.
template <class Columns>
class PiecesIn : public Pieces {
public:
    size_t block_size(int count) const final { return Columns::size(count, is_plain()); }

    // The padding repeats the last piece.
    void fill(Block& block, SiteTable rows) const final {
        block.stride = Columns::stride_for(block.count);
        const Columns columns(block);
        std::fill_n(block.data, Columns::HEADER, 0.0);
        for (int slot = 0; slot < block.stride; slot++) {
            const Site row = rows[least(slot, block.count - 1)];
            columns.slack() = greatest(set(columns, slot, row), columns.slack());
            if (is_plain()) continue;
            columns.column(Columns::WEIGHT)[slot] = gain_of(row);
            columns.column(Columns::COST)[slot] = cost_of(row);
        }
    }

protected:
    using Pieces::Pieces;

    // Returns the piece's slack.
    virtual double set(const Columns& columns, int slot, Site row) const = 0;

    void set_terms(Site row, double unit, MutableSummary out) const {
        if (settings.has_costs) out.at(least_cost) = cost_of(row);
        out.at(least_squared_gain) = square(gain_of(row) * unit);
    }
    double with_terms(double distance, Site row) const { return distance * gain_of(row) + cost_of(row); }
};

template <class Surface>
class Edges final : public PiecesIn<EdgeBlock<Surface>> {
    static constexpr int AXES = Surface::AXES;

public:
    explicit Edges(const PieceSettings& settings)
        : PiecesIn<EdgeBlock<Surface>>(settings, 2, settings.are_points ? 2 : Edge::COLUMNS) {
        this->fields.position_width = AXES;
    }

    bool is_measured(Site row) const override { return edge_of(row).has(Edge::MEASURED); }
    bool is_first_of_its_site(Site row) const override { return edge_of(row).has(Edge::FIRST); }

    double key(Query query, Site row) const override {
        if (!is_measured(row)) return INF;
        const Vec2 point{query.coordinate(0), query.coordinate(1)};
        const auto approach =
            Surface::to_point(Surface::place(edge_of(row)), Surface::place(Edge{point, point}));
        return this->with_terms(approach.distance, row);
    }

    void position(Site row, double* out) const override {
        const Edge edge = edge_of(row);
        Vec2 middle = edge.a + (edge.b - edge.a) * edge.portion;
        if (!edge.has(Edge::MEASURED)) middle[1] = (middle[1] + edge.mark) / 2;
        // A great circle may have longitudes far apart beside a pole, but its middle is still near the pole.
        std::copy_n(Surface::place(middle).components, AXES, out);
    }

    void floors(Site row, MutableSummary out) const override {
        const Edge edge = edge_of(row);
        this->set_terms(row, Surface::UNIT, out);
        set_box(this->box, edge.has(Edge::MEASURED) ? box_of_portion(Surface::place(edge)) : Box<AXES>{},
                out);
        if (this->has_shadows())
            set_box(this->shadows, edge.has(Edge::SHADOW) ? Surface::shadow_of(edge) : Box<2>{}, out);
    }

private:
    Edge edge_of(Site row) const {
        if (!this->settings.are_points) return Edge::read(this->fields, row);
        const int first = this->settings.longitude_axis;
        const Vec2 point{row.coordinate(first), row.coordinate(1 - first)};
        return {point, point, 0, Edge::MEASURED | Edge::FIRST};
    }

    // The portion that holds the nearest point of the edge has a box that is no farther than that point.
    static Box<AXES> box_of_portion(const Placed<AXES>& placed) {
        constexpr double FINEST = 0x1p30;
        const auto bits = uint32_t(clamped(placed.edge.portion, 1 / FINEST, 1.0) * FINEST);
        const double half = double(bits & -bits) / FINEST;
        auto at = [&](double fraction) { return placed.a + (placed.b - placed.a) * fraction; };
        const Box<AXES> box =
            Box<AXES>::around(at(placed.edge.portion - half), at(placed.edge.portion + half));
        return box.widened(Surface::slack(placed));
    }

    double set(const EdgeBlock<Surface>& columns, int slot, Site row) const override {
        const Placed<AXES> placed = Surface::place(edge_of(row));
        columns.set(slot, placed);
        return Surface::slack(placed);
    }
};

class Triangles final : public PiecesIn<TriangleBlock> {
public:
    explicit Triangles(const PieceSettings& settings) : PiecesIn(settings, 3, Triangle::COLUMNS) {}

    double key(Query query, Site row) const override {
        const Triangle triangle = Triangle::read(fields, row);
        const Vec3 point = make_vec<3>([&](int k) { return query.coordinate(k); });
        return with_terms(triangle.approach(triangle.frame(), point).distance, row);
    }

    void position(Site row, double* out) const override {
        const Box<3> around = Triangle::read(fields, row).box();
        std::copy_n(((around.low + around.high) * 0.5).components, 3, out);
    }

    void floors(Site row, MutableSummary out) const override {
        const Triangle triangle = Triangle::read(fields, row);
        set_terms(row, 1, out);
        set_box(box, triangle.box().widened(triangle.slack()), out);
    }

private:
    double set(const TriangleBlock& columns, int slot, Site row) const override {
        const Triangle triangle = Triangle::read(fields, row);
        columns.set(slot, triangle);
        return triangle.slack();
    }
};

}  // namespace

std::shared_ptr<const Pieces> make_pieces(const PieceSettings& settings) {
    expect_settings(settings.longitude_axis == 0 || (settings.longitude_axis == 1 && settings.are_points));
    if (settings.kind == PieceKind::PLANE) return std::make_shared<Edges<Plane>>(settings);
    if (settings.kind == PieceKind::GLOBE) return std::make_shared<Edges<Globe>>(settings);
    expect_settings(!settings.are_points);
    return std::make_shared<Triangles>(settings);
}

}  // namespace annstore
