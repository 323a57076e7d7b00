// Convexification: tangent planes that stand in for the lower envelope of smooth functions.
//
// With a bound L on their Hessians, subtracting L/2 |x - centre|^2 makes every function concave
// and changes no winner. A tangent plane then lies above its own function everywhere, so the
// witness of the lowest plane is no higher than that plane. The box is halved until, on each
// part, every function has one plane within the tolerance of it. A plane less a concave function
// is convex, so the corners of the part decide that.
#pragma once
#include "base/host.hpp"
#include "distances/cell.hpp"
#include "records/nodes.hpp"

namespace annstore {

class SmoothFunctions {
public:
    virtual ~SmoothFunctions() = default;

    // Fills floors[box][corner][function], each at most the function's value, and
    // tangents[box][function][1 + dim]: the value and gradient, at the box's centre, of a paraboloid
    // of curvature L that lies above the function.
    virtual void sample(const std::vector<Cell>& boxes, double* floors, double* tangents) = 0;
};

struct EnvelopeTask {
    Cell box;
    int functions;
    double curvature;
    // The tolerance is absolute + relative * (the least function).
    double absolute;
    double relative;
    size_t max_planes;
};

class Envelope {
public:
    enum class Status { COMPLETE, TOO_MANY_PLANES, TOO_CURVED };

    TangentPlanes planes;

    // TOO_CURVED means that a function rose above its own paraboloid.
    Status build(const EnvelopeTask& task, SmoothFunctions& functions, Host& host);
    // The function of the lowest plane at x.
    int64_t witness(const double* x) const;

private:
    struct Part {
        Cut cut;
        int halves = 0;  // the first of the two, or 0 if the part is whole
        int first_plane = 0;
        int plane_count = 0;
    };
    struct Samples {
        const double* floors;
        const double* tangents;
    };
    std::vector<Part> parts;
    std::vector<double> plane_rows;  // while it is built
    bool is_too_curved = false;

    double add_plane(const EnvelopeTask& task, const double* centre, const double* tangent, int function);
    bool cover_part(const EnvelopeTask& task, const Cell& box, Samples samples);
    void finish_planes(int dim);
};

}  // namespace annstore
