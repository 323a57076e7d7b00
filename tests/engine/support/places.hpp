// Sites of the plane that tie in many ways.
#pragma once
#include "support/scene.hpp"

namespace annstore::tests {

constexpr int AWKWARD_STYLES = 5;

// A lattice, a circle, a line, copies, and a disc. All lie within the unit square about the origin.
inline std::vector<Numbers> awkward_places(int style, int count, Random& random) {
    std::vector<Numbers> places;
    for (int i = 0; i < count; i++) {
        const double angle = random.between(0, 7);
        const int side = int(std::sqrt(count));
        const int row = i / side;
        const Numbers layouts[] = {{i % side / 64.0, row / 64.0},
                                   {std::cos(angle), std::sin(angle)},
                                   {i / 1024.0, i / 2048.0},
                                   {i % 3 / 4.0, i % 5 / 8.0},
                                   {std::cos(angle) * random.between(0, 1), std::sin(angle) / 2}};
        places.push_back(layouts[style]);
    }
    return places;
}

}  // namespace annstore::tests
