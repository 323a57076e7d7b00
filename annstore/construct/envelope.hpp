// Convexification: tangent planes that stand in for the lower envelope of smooth functions.
//
// With a bound L on their Hessians, subtracting L/2 |x - centre|^2 makes every function concave
// and changes no winner. A tangent plane then lies above its own function everywhere, so the
// witness of the lowest plane is no higher than that plane. The box is halved until, on each
// part, every function has one plane within the tolerance of it. A plane less a concave function
// is convex, so the corners of the part decide that.
#pragma once
#include "distances/cell.hpp"
#include "native/host.hpp"
#include "storage/nodes.hpp"

namespace annstore {

// For each of `count` boxes, fills floors[box][corner][function], each at most the function's
// value, and tangents[box][function][1 + dim]: the value and gradient, at the box's centre, of a
// paraboloid of curvature L that lies above the function. Negative if Python raised.
using Sampler = int (*)(void* context, const Cell* boxes, int count, double* floors, double* tangents);

struct EnvelopeTask {
    Cell box;
    int functions;
    double curvature;
    double absolute, relative;  // the tolerance is absolute + relative * (the least function)
    size_t max_planes;
    Sampler sampler;
    void* context;
};

class Envelope {
public:
    TangentPlanes planes;
    bool saw_sharper_function = false;  // a function rose above its own paraboloid

    // False if it would take more than max_planes.
    bool build(const EnvelopeTask& task, Host& host);
    int64_t witness(const double* x) const;

private:
    struct Part {
        int axis = -1, child = 0;  // the halves are `child` and `child + 1`
        double cut = 0;
        int first_plane = 0, plane_count = 0;
    };
    std::vector<Part> parts;
    std::vector<double> plane_rows;
    int dim = 0;

    bool cover_part(const EnvelopeTask& task, const Cell& part, const double* floors, const double* tangents);
};

}  // namespace annstore
