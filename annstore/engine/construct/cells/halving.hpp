// Divides cells by halving them.
#pragma once
#include <optional>
#include <variant>

#include "distances/geometry.hpp"

namespace annstore {

// The middle of the cell's longest side. None if no side has a number strictly inside it.
inline std::optional<Cut> choose_cut(const Modeller& modeller, const Cell& cell) {
    std::optional<Cut> best;
    double longest = -1;
    for (int k = 0; k < cell.dim; k++) {
        double middle = modeller.middle(cell.low[k], cell.high[k]);
        double extent = modeller.extent(cell, k);
        if (cell.low[k] < middle && middle < cell.high[k] && extent > longest) {
            longest = extent;
            best = Cut{k, middle};
        }
    }
    return best;
}

// The query at the middle of a cell, or the nearest to it that there is.
inline void write_middle(const Modeller& modeller, const Cell& cell, double* query) {
    cell.centre(query);
    if (!cell.is_outside()) return modeller.place_to_point(query);
    double point[MAX_CELL_DIM];
    cell.centre(point);
    cell.displacement(point, cell.frame->centre, query);
    for (int k = 0; k < cell.dim; k++) query[k] = cell.frame->centre[k] + query[k] / point[cell.depth_axis()];
}

template <class Task>
struct Halves {
    Cut cut;
    Task first;
    Task second;
    bool is_first_high;
};

// A node that is finished, or two halves that are still to do.
template <class Task>
using Outcome = std::variant<int, Halves<Task>>;

// Grows a binary tree depth first, and returns its root. `visit(task)` gives an Outcome, and
// `join(cut, low, high)` the node over two finished halves.
// Clustered sites make it thousands of levels deep, so the path is not kept on the call stack.
template <class Task, class Visit, class Join>
int grow_depth_first(Task task, Visit visit, Join join) {
    struct Pending {
        Cut cut;
        Task second;
        bool is_first_high;
        int first = -1;  // its node, once it is finished
    };
    std::vector<Pending> path;
    while (true) {
        Outcome<Task> outcome = visit(task);
        if (auto* halves = std::get_if<Halves<Task>>(&outcome)) {
            path.push_back({halves->cut, std::move(halves->second), halves->is_first_high});
            task = std::move(halves->first);
            continue;
        }
        int node = std::get<int>(outcome);
        for (; !path.empty() && path.back().first >= 0; path.pop_back()) {
            const Pending& split = path.back();
            node =
                split.is_first_high ? join(split.cut, node, split.first) : join(split.cut, split.first, node);
        }
        if (path.empty()) return node;
        path.back().first = node;
        task = std::move(path.back().second);
    }
}

}  // namespace annstore
