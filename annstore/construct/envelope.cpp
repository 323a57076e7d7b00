#include "construct/envelope.hpp"

#include <algorithm>
#include <numeric>

#include "search/rays.hpp"

namespace annstore {

// Adds planes, for the lowest function that has none first. False if the part is too large.
bool Envelope::cover_part(const EnvelopeTask& task, const Cell& part, const double* floors,
                          const double* tangents) {
    const int n = task.functions, corners = part.corners();
    double centre[MAX_CELL_DIM], bulges[MAX_CORNERS], heights[MAX_CORNERS];
    part.centre(centre);
    auto offset = [&](int k, int side) { return (side ? part.high[k] : part.low[k]) - centre[k]; };
    sum_at_corners(dim, bulges,
                   [&](int k, int side) { return 0.5 * task.curvature * offset(k, side) * offset(k, side); });
    double least_value =
        *std::min_element(floors, floors + size_t(corners) * n) - *std::max_element(bulges, bulges + corners);
    double tolerance = (task.absolute + task.relative * greatest(least_value, 0.0)) * (1 - 1e-6);

    std::vector<int> open(n);
    std::iota(open.begin(), open.end(), 0);
    while (!open.empty()) {
        int winner = *std::min_element(open.begin(), open.end(), [&](int a, int b) {
            return tangents[a * (dim + 1)] < tangents[b * (dim + 1)];
        });
        const double *tangent = tangents + size_t(winner) * (dim + 1), *gradient = tangent + 1;
        double height = tangent[0], size = magnitude(height);
        plane_rows.push_back(0);
        for (int k = 0; k < dim; k++) {
            double shift = centre[k] - planes.centre[k], side = task.box.high[k] - task.box.low[k];
            height += (0.5 * task.curvature * shift - gradient[k]) * shift;
            plane_rows.push_back(gradient[k] - task.curvature * shift);
            size += (magnitude(gradient[k]) + task.curvature * side) * side;
        }
        plane_rows[plane_rows.size() - dim - 1] = height;
        planes.witnesses.push_back(winner);

        sum_at_corners(dim, heights, [&](int k, int side) { return gradient[k] * offset(k, side); });
        for (int c = 0; c < corners; c++) {
            heights[c] += tangent[0] + bulges[c];
            saw_sharper_function |=
                heights[c] < floors[size_t(c) * n + winner] - 1e-9 * size - 1e-6 * tolerance;
        }
        auto is_covered = [&](int function) {
            for (int c = 0; c < corners; c++)
                if (!(heights[c] - floors[size_t(c) * n + function] <= tolerance - 1e-14 * size))
                    return false;
            return true;
        };
        if (!is_covered(winner)) return false;
        open.erase(std::remove_if(open.begin(), open.end(), is_covered), open.end());
    }
    return true;
}

bool Envelope::build(const EnvelopeTask& task, Host& host) {
    dim = task.box.dim;
    planes.centre.resize(dim);
    task.box.centre(planes.centre.data());
    const size_t floors_each = size_t(task.box.corners()) * task.functions,
                 tangents_each = size_t(dim + 1) * task.functions;
    const size_t batch = greatest<size_t>(1, (1 << 20) / floors_each);
    std::vector<double> floors, tangents;
    std::vector<Cell> waiting{task.box}, boxes;
    std::vector<int> waiting_parts{0}, numbers;
    parts.resize(1);

    while (!waiting.empty()) {
        size_t count = least(batch, waiting.size()), rest = waiting.size() - count;
        boxes.assign(waiting.begin() + rest, waiting.end()), waiting.resize(rest);
        numbers.assign(waiting_parts.begin() + rest, waiting_parts.end()), waiting_parts.resize(rest);
        floors.resize(count * floors_each), tangents.resize(count * tangents_each);
        if (task.sampler(task.context, boxes.data(), int(count), floors.data(), tangents.data()) < 0)
            throw PythonRaised{};
        host.tick(floors.size() / 16);
        for (size_t b = 0; b < count; b++) {
            const Cell& box = boxes[b];
            Part& part = parts[numbers[b]];
            part.first_plane = planes.count();
            if (cover_part(task, box, &floors[b * floors_each], &tangents[b * tangents_each])) {
                part.plane_count = planes.count() - part.first_plane;
                continue;
            }
            planes.witnesses.resize(part.first_plane);
            plane_rows.resize(size_t(part.first_plane) * (dim + 1));
            int axis = 0, child = int(parts.size());
            for (int k = 1; k < dim; k++)
                if (box.high[k] - box.low[k] > box.high[axis] - box.low[axis]) axis = k;
            double cut = 0.5 * (box.low[axis] + box.high[axis]);
            if (!(box.low[axis] < cut && cut < box.high[axis])) return false;
            part.axis = axis, part.cut = cut, part.child = child;
            parts.resize(child + 2);
            for (int side = 0; side < 2; side++)
                waiting.push_back(box.half(axis, cut, side)), waiting_parts.push_back(child + side);
        }
        if (saw_sharper_function || planes.count() + waiting.size() > task.max_planes) return false;
    }

    size_t count = planes.count();
    planes.columns.reserve(plane_rows.size() + DOUBLES);  // lowest_plane reads whole vectors
    for (int k = 0; k <= dim; k++)
        for (size_t j = 0; j < count; j++) planes.columns.push_back(plane_rows[j * (dim + 1) + k]);
    plane_rows = {};
    return true;
}

int64_t Envelope::witness(const double* x) const {
    const Part* part = &parts[0];
    while (part->axis >= 0) part = &parts[part->child + (x[part->axis] >= part->cut)];
    const double* columns = planes.columns.data() + part->first_plane;
    return planes.witnesses[part->first_plane + lowest_plane(columns, planes.count(), part->plane_count, dim,
                                                             planes.centre.data(), x)];
}

}  // namespace annstore
