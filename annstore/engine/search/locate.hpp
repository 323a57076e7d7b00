// Point location in the diagram.
#pragma once
#include "search/shortcuts.hpp"

namespace annstore {

struct Descent;

class Locator {
public:
    static constexpr int BATCH = 64;

    // It is to be given that many queries in all. Those below `least_depth` are left to the site tree.
    Locator(Cursor& cursor, const Segment& segment, int queries, double least_depth)
        : cursor(cursor),
          segment(segment),
          dim(cursor.geometry.layout().dim),
          total(queries),
          least_depth(least_depth) {}

    // The link to the leaf of each of up to BATCH prepared queries, or null where the site tree must
    // answer. It reads branches only.
    void locate(const double* queries, int count, Link** leaves);

private:
    struct Descents;

    Cursor& cursor;
    const Segment& segment;
    const int dim;
    const int total;
    const double least_depth;
    int renewals = -1;
    Shortcuts* shortcuts = nullptr;
    Link* roots[1 + 2 * MAX_CELL_DIM] = {};

    void start_over();
    int root_for(const double* place, double* point) const;
    void start_at_root(int number, Descent& descent);
    void descend_in_runs(Descent* descents, Shortcuts::Entry* const* entries, int count);
    void start(const double* queries, int count, Descents& descents);
};

}  // namespace annstore
