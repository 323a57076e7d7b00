#include "support/cells.hpp"

namespace annstore::tests {

Frame frame_of(const Scene& scene) {
    Frame frame;
    scene.geometry->set_units(frame);
    for (int k = 0; k < scene.dim; k++) {
        double low = INF;
        double high = -INF;
        for (int site = 0; site < scene.count(); site++) {
            low = least(low, scene.sites()[site].coordinate(k));
            high = greatest(high, scene.sites()[site].coordinate(k));
        }
        frame.centre[k] = 0.5 * (low + high);
        frame.radius = greatest(
            frame.radius, 1.5 * frame.units[k] * greatest(high - frame.centre[k], frame.centre[k] - low));
    }
    if (frame.radius == 0) frame.radius = 1;
    return frame;
}

TestCell::TestCell(Scene& scene, const Probe& probe) : scene(scene) {
    cell.dim = scene.dim;
    if (scene.reference->is_scaling && scene.random.chance(0.7)) {
        frame = frame_of(scene);
        cell.frame = &frame;
    }
    surround(coordinates_of(probe, cell.face));
    admit(probe);
    insist(!visitors.empty(), "a cell holds the query that it was made for");
}

// It rounds as the engine's point location does.
Numbers TestCell::coordinates_of(const Probe& probe, int& face) const {
    const Numbers place(scene.place_of(probe), scene.place_of(probe) + cell.dim);
    face = -1;
    if (!cell.frame) return place;
    Numbers point = place;
    int axis = 0;
    for (int k = 0; k < cell.dim; k++) {
        point[k] = (point[k] - cell.frame->centre[k]) * cell.frame->units[k];
        if (std::abs(point[k]) > std::abs(point[axis])) axis = k;
    }
    const double length = std::abs(point[axis]);
    if (length <= cell.frame->radius) return place;
    face = 2 * axis + (point[axis] > 0);
    point[axis] = cell.frame->radius;
    for (double& x : point) x /= length;
    return point;
}

void TestCell::surround(const Numbers& point) {
    Random& random = scene.random;
    const double share =
        random.one_of({0.0, 0.0, random.decades(-16, -3), random.decades(-3, 0), random.decades(-1, 0)});
    const Domain& domain = cell.is_outside() ? Domain{Domain::FLAT, 1e-250, 1} : scene.domain();
    const double size = share * (cell.is_outside() ? 1 : scene.region.spread);
    std::copy(point.begin(), point.end(), cell.low);
    std::copy(point.begin(), point.end(), cell.high);
    for (int others = 1 + random.below(2); others > 0 && share > 0; others--) {
        Numbers other = domain.near(point, size, random);
        for (int k = 0; k < cell.dim; k++) {
            cell.low[k] = least(cell.low[k], other[k]);
            cell.high[k] = greatest(cell.high[k], other[k]);
        }
    }
    if (cell.is_outside() && (cell.low[cell.depth_axis()] < 0 || random.chance(0.1)))
        cell.low[cell.depth_axis()] = 0;
}

void TestCell::admit(const Probe& probe) {
    int face = -1;
    Numbers point(scene.place_of(probe), scene.place_of(probe) + cell.dim);
    if (cell.is_outside()) point = coordinates_of(probe, face);
    if (face != cell.face) return;
    for (int k = 0; k < cell.dim; k++)
        if (point[k] < cell.low[k] || point[k] > cell.high[k]) return;
    if (!cell.is_outside()) return visitors.push_back({probe, 1});
    int axis = cell.depth_axis();
    visitors.push_back(
        {probe, cell.frame->reach(axis) / quad_abs(Quad(probe.input[axis]) - cell.frame->centre[axis])});
}

void TestCell::add_visitors(int count) {
    Random& random = scene.random;
    for (; count > 0; count--) {
        const Numbers site = scene.place_of(random.below(scene.count()));
        const int style = random.below(4);
        Numbers point(cell.dim);
        for (int k = 0; k < cell.dim; k++) {
            point[k] = random.between(cell.low[k], cell.high[k]);
            if (style == 0 || (style == 1 && random.chance(0.5))) point[k] = cell.end(k, random.chance(0.5));
            if (style == 2 && !cell.is_outside()) point[k] = clamped(site[k], cell.low[k], cell.high[k]);
        }
        if (cell.is_outside()) {
            double length = cell.frame->radius / greatest(point[cell.depth_axis()], 1e-20);
            point[cell.depth_axis()] = cell.face & 1 ? 1 : -1;
            for (int k = 0; k < cell.dim; k++)
                point[k] = cell.frame->centre[k] + length * point[k] / cell.frame->units[k];
        }
        admit(scene.probe_at(point));
    }
}

static bool ranks_by_reported(const Scene& scene, const Visitor& visitor) {
    return !scene.reference->is_tabulated && visitor.depth >= scene.geometry->least_exact_depth();
}

Quad judged_distance(const Scene& scene, const Visitor& visitor, int site) {
    return ranks_by_reported(scene, visitor) ? Quad(scene.reported(visitor.probe, site))
                                             : scene.exact(visitor.probe, site);
}

void expect_beaten(const Scene& scene, const TestCell& cell, int winner, int loser, double factor) {
    insist(!cell.visitors.empty(), "the cell has queries");
    for (const Visitor& visitor : cell.visitors) {
        Quad kept = judged_distance(scene, visitor, winner);
        Quad dropped = judged_distance(scene, visitor, loser);
        // Quadruple precision rounds too. And a caller's rounded samples can give a divergence a
        // little below 0, which a factor would magnify.
        Quad noise = 0;
        if (!ranks_by_reported(scene, visitor)) {
            noise = 1e-32 * quad_abs(dropped);
            for (int site = 0; site < scene.count(); site++)
                noise += (factor - 1 + 1e-18) * scene.allowance(visitor.probe, site);
        }
        expect(kept < factor * dropped + noise, "a dropped site is beaten (kept, dropped, factor):", kept,
               dropped, factor);
    }
}

}  // namespace annstore::tests
