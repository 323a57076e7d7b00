// Completes the shadows of a polygon's edges.
//
// A point is inside a polygon if it is in the shadows of an odd number of edges, where each shadow reaches up
// for ever. An edge's own shadow stops at the top of its chain, and a level *ledge* there casts the rest.
#pragma once
#include <functional>
#include <vector>

namespace annstore {

struct Ledge {
    double west;
    double east;
    double height;
};

// Calls emit(ledge, top) with ledges that each stop at a top of their own. Below `top`, every point is in an
// odd number of their shadows just if it is in an odd number of those given. A point is seldom in more than a
// few, and there are at most about four times as many. It only compares coordinates, so nothing is rounded.
void localise(std::vector<Ledge> ledges, double top, const std::function<void(const Ledge&, double)>& emit);

}  // namespace annstore
