// The rows of a piece tree: how they are summarised in branches, and laid out in leaves.
#pragma once
#include "distances/geometry.hpp"

namespace annstore {

enum class PieceKind { PLANE, GLOBE, TRIANGLE };

struct PieceSettings {
    PieceKind kind;
    bool is_weighted = false;
    bool has_costs = false;
    // The rows are the sites of an index of points, whose site tree is then searched as if it held pieces.
    bool are_points = false;
    int longitude_axis = 0;  // of such points
    double scale = 1;        // it multiplies every distance: the index's units in a kilometre
};

// A tree of pieces has no diagram, and is searched by search/shape_search.hpp alone.
class Pieces : public Geometry {
public:
    const PieceSettings settings;
    // A summary is the least cost if there are costs, a box of the pieces, the least squared product of a
    // weight and the surface's unit, and a box of the shadows. Points have all but the last, in that order.
    const SummaryField least_cost = fields.add_floors(settings.has_costs);
    const BoxField box = fields.add_box(settings.kind == PieceKind::PLANE ? 2 : 3);
    const SummaryField least_squared_gain = fields.add_floors(1);
    const BoxField shadows = fields.add_box(has_shadows() ? 2 : 0);

    bool is_plain() const { return !settings.is_weighted && !settings.has_costs && settings.scale == 1; }
    bool has_shadows() const { return !settings.are_points && settings.kind != PieceKind::TRIANGLE; }
    // False for a row that only casts a shadow. No leaf has rows of both sorts.
    virtual bool is_measured(Site) const { return true; }

    void bounds(SummaryColumns, Query, double*) const final { refuse(); }
    void scan(const Block&, Query, Nearest&) const final { refuse(); }
    void model(const Cell&, const Selection&, Models&) const final { refuse(); }

protected:
    Pieces(const PieceSettings& settings, int dim, int columns);

    double gain_of(Site row) const { return fields.weight(row) * settings.scale; }
    double cost_of(Site row) const { return settings.has_costs ? row.at(fields.cost_field()) : 0; }

private:
    [[noreturn]] static void refuse() {
        throw Refused("a tree of pieces cannot be searched as one of points");
    }
};

std::shared_ptr<const Pieces> make_pieces(const PieceSettings& settings);

// Null for the distances of points.
inline const Pieces* as_pieces(const Geometry& geometry) {
    return geometry.layout().is_of_pieces ? static_cast<const Pieces*>(&geometry) : nullptr;
}

}  // namespace annstore
