// Point location in the diagram.
#pragma once
#include "search/shortcuts.hpp"

namespace annstore {

class Locator {
public:
    Locator(Cursor& cursor, const Segment& segment, int queries)
        : cursor(cursor), segment(segment), dim(cursor.metric.dim), is_large_batch(queries >= BATCH) {}

    // The leaf of each of up to BATCH prepared queries, or null where the site tree must answer.
    static constexpr int BATCH = 64;
    void locate(const double* queries, int count, const Leaf** leaves);

private:
    Cursor& cursor;
    const Segment& segment;
    const int dim;
    const bool is_large_batch;
    int epoch = -1;
    const CellBranch* top = nullptr;
    Shortcuts* shortcuts = nullptr;
    Link* roots[1 + 2 * MAX_CELL_DIM];

    void start_over();
    int chart_of(const double* place, double* point) const;
    Link& root(int chart);
};

// Appends the low and high corners of the leaves' boxes that meet a box. The outside is left out.
void list_cells(Cache& cache, Host& host, const Segment& segment, const Cell& window,
                std::vector<double>& boxes);

}  // namespace annstore
