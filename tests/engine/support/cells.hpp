// Cells of query space, and queries that the diagram would send to them.
#pragma once
#include "support/scene.hpp"

namespace annstore::tests {

// The cube about a scene's sites, as a build chooses it.
Frame frame_of(const Scene& scene);

// A query in a cell.
struct Visitor {
    Probe probe;
    Quad depth;  // 1 in an ordinary cell
};

class TestCell {
public:
    Cell cell;
    std::vector<Visitor> visitors;

    // A cell that holds the probe, often at a corner. Its size is anything from an ulp to the scene's.
    // Beyond the cube it is in projective coordinates, if the distance has them.
    TestCell(Scene& scene, const Probe& probe);
    // The same cell, if it is given.
    TestCell(Scene& scene, const Cell& cell) : cell(cell), scene(scene) {}
    TestCell(const TestCell&) = delete;

    // Tries that many more: at corners, on faces, inside, and as near to a site as the cell allows.
    void add_visitors(int count);

private:
    Scene& scene;
    Frame frame;

    Numbers coordinates_of(const Probe& probe, int& face) const;
    void admit(const Probe& probe);
    void surround(const Numbers& point);
};

// The distance that a drop must respect. That is the reported one, except where only the true one is
// promised.
Quad judged_distance(const Scene& scene, const Visitor& visitor, int site);

// Checks that the winner is strictly nearer than `factor` times the loser, at each visitor.
void expect_beaten(const Scene& scene, const TestCell& cell, int winner, int loser, double factor);

}  // namespace annstore::tests
