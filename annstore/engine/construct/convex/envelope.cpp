#include "construct/convex/envelope.hpp"

#include <numeric>
#include <optional>

#include "numeric/array_loops.hpp"
#include "numeric/rounding.hpp"

namespace annstore {
namespace {

// The error of a plane's height anywhere in the box, relative to the size of its terms. Moving it to
// the box's centre takes dim + 6 steps, a query dim + 4, and the test at a corner dim + 6.
double plane_error(int dim) { return rounding(3 * dim + 16); }

// A caller's function may overshoot its paraboloid by this many plane errors (about 1e-9 of its
// size) and this share of the tolerance, before it is called too curved.
constexpr double OVERSHOOT_ERRORS = 1 << 18;
constexpr double OVERSHOOT_SHARE = 1e-6;

std::optional<Cut> halve_longest_side(const Cell& box) {
    int axis = 0;
    for (int k = 1; k < box.dim; k++)
        if (box.side(k) > box.side(axis)) axis = k;
    double middle = 0.5 * (box.low[axis] + box.high[axis]);
    if (box.low[axis] < middle && middle < box.high[axis]) return Cut{axis, middle};
    return std::nullopt;
}

}  // namespace

// Stores the tangent plane of a convexified function, relative to the centre of the whole box. It is
// raised by its error, so that it stays above the function as a query evaluates it. Returns that error.
double Envelope::add_plane(const EnvelopeTask& task, const double* centre, const double* tangent,
                           int function) {
    const double* gradient = tangent + 1;
    const size_t row = plane_rows.size();
    double height = tangent[0];
    double size = magnitude(height);
    plane_rows.push_back(0);
    for (int k = 0; k < task.box.dim; k++) {
        double shift = centre[k] - planes.centre[k];
        height += (0.5 * task.curvature * shift - gradient[k]) * shift;
        plane_rows.push_back(gradient[k] - task.curvature * shift);
        size += (magnitude(gradient[k]) + task.curvature * task.box.side(k)) * task.box.side(k);
    }
    double error = plane_error(task.box.dim) * size;
    plane_rows[row] = height + error;
    planes.witnesses.push_back(function);
    return error;
}

// Adds planes, for the lowest function that has none first. False if the part is too large.
bool Envelope::cover_part(const EnvelopeTask& task, const Cell& box, Samples samples) {
    const int dim = box.dim;
    const int corners = box.corners();
    auto floor_at = [&](int c, int function) {
        return samples.floors[size_t(c) * task.functions + function];
    };
    auto tangent_of = [&](int function) { return samples.tangents + size_t(function) * (dim + 1); };
    double centre[MAX_CELL_DIM];
    box.centre(centre);
    auto offset = [&](int k, bool is_high) { return box.end(k, is_high) - centre[k]; };
    double bulges[MAX_CORNERS];
    sum_at_corners(dim, bulges,
                   [&](int k, bool is_high) { return 0.5 * task.curvature * square(offset(k, is_high)); });
    // No function sinks further below its corners than a paraboloid bulges.
    double least_floor = *std::min_element(samples.floors, samples.floors + size_t(corners) * task.functions);
    double least_value = least_floor - *std::max_element(bulges, bulges + corners);
    double tolerance = task.absolute + task.relative * greatest(least_value, 0.0);

    std::vector<int> open(task.functions);
    std::iota(open.begin(), open.end(), 0);
    while (!open.empty()) {
        auto is_lower = [&](int a, int b) { return tangent_of(a)[0] < tangent_of(b)[0]; };
        int winner = *std::min_element(open.begin(), open.end(), is_lower);
        const double* tangent = tangent_of(winner);
        double error = add_plane(task, centre, tangent, winner);

        double heights[MAX_CORNERS];
        sum_at_corners(dim, heights,
                       [&](int k, bool is_high) { return tangent[1 + k] * offset(k, is_high); });
        double overshoot = OVERSHOOT_ERRORS * error + OVERSHOOT_SHARE * tolerance;
        for (int c = 0; c < corners; c++) {
            heights[c] += tangent[0] + bulges[c];
            is_too_curved |= floor_at(c, winner) > heights[c] + overshoot;
        }
        auto is_covered = [&](int function) {
            for (int c = 0; c < corners; c++)
                if (!(heights[c] - floor_at(c, function) + 2 * error <= tolerance)) return false;
            return true;
        };
        if (!is_covered(winner)) return false;
        open.erase(std::remove_if(open.begin(), open.end(), is_covered), open.end());
    }
    return true;
}

Envelope::Status Envelope::build(const EnvelopeTask& task, SmoothFunctions& functions, Host& host) {
    constexpr size_t FLOORS_PER_CALL = 1 << 20;
    const int dim = task.box.dim;
    const size_t floors_each = size_t(task.box.corners()) * task.functions;
    const size_t tangents_each = size_t(dim + 1) * task.functions;
    planes.centre.resize(dim);
    task.box.centre(planes.centre.data());
    parts.resize(1);
    std::vector<Cell> waiting{task.box};
    std::vector<int> waiting_parts{0};
    std::vector<double> floors;
    std::vector<double> tangents;

    while (!waiting.empty()) {
        size_t count = clamped<size_t>(FLOORS_PER_CALL / floors_each, 1, waiting.size());
        const std::vector<Cell> boxes(waiting.end() - ptrdiff_t(count), waiting.end());
        const std::vector<int> numbers(waiting_parts.end() - ptrdiff_t(count), waiting_parts.end());
        waiting.resize(waiting.size() - count);
        waiting_parts.resize(waiting.size());
        floors.resize(count * floors_each);
        tangents.resize(count * tangents_each);
        functions.sample(boxes, floors.data(), tangents.data());
        host.tick(int64_t(floors.size() / 16));

        for (size_t b = 0; b < count; b++) {
            const int first_plane = planes.count();
            if (cover_part(task, boxes[b], {&floors[b * floors_each], &tangents[b * tangents_each]})) {
                parts[numbers[b]] = {{}, 0, first_plane, planes.count() - first_plane};
                continue;
            }
            planes.witnesses.resize(first_plane);
            plane_rows.resize(size_t(first_plane) * (dim + 1));
            std::optional<Cut> cut = halve_longest_side(boxes[b]);
            if (!cut) return is_too_curved ? Status::TOO_CURVED : Status::TOO_MANY_PLANES;
            parts[numbers[b]] = {*cut, int(parts.size())};
            for (bool is_high : {false, true}) {
                waiting.push_back(boxes[b].half(*cut, is_high));
                waiting_parts.push_back(int(parts.size()));
                parts.emplace_back();
            }
        }
        if (is_too_curved) return Status::TOO_CURVED;
        if (planes.count() + waiting.size() > task.max_planes) return Status::TOO_MANY_PLANES;
    }
    finish_planes(dim);
    return Status::COMPLETE;
}

void Envelope::finish_planes(int dim) {
    planes.columns.reserve(plane_rows.size() + MAX_LANES);  // the last column is read in whole vectors
    for (int k = 0; k <= dim; k++)
        for (size_t at = k; at < plane_rows.size(); at += dim + 1) planes.columns.push_back(plane_rows[at]);
    plane_rows = std::vector<double>();
}

int64_t Envelope::witness(const double* x) const {
    const Part* part = parts.data();
    while (part->halves) part = &parts[part->halves + (x[part->cut.axis] >= part->cut.at)];
    PlaneColumns own{planes.centre.data(), planes.columns.data() + part->first_plane, size_t(planes.count()),
                     part->plane_count, int(planes.centre.size())};
    return planes.witnesses[part->first_plane + array_loops().lowest_plane(own, x)];
}

}  // namespace annstore
