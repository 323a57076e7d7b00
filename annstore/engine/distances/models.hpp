// The bounds on sites' distances over a cell, from which every drop in a cell is proved.
#pragma once
#include <vector>

#include "distances/cell.hpp"
#include "distances/units.hpp"

namespace annstore {

// The steps that every margin of a model or of `covers` counts besides its own: 2 for the root of a
// key, so that a dropped site cannot tie once distances are rounded; 2 to apply the margin; 3 to add a
// cost to the distance and to the model; and 4 in the test that drops.
constexpr int DROP_STEPS = 11;

// What a separable model counts besides, relative to its mean: dim + 2 for the mean and the slopes, and
// dim + 3 in the test that drops. The slopes' sizes add up to no more than the mean.
constexpr int separable_steps(int dim) { return 2 * dim + 5; }

// For a convex function phi that all sites share, and each listed site's distance f, as it is
// reported and in `units`:
//     f <= upper_bend * phi + a convex function,  and that sum is at most `upper` at the corners;
//     f >= lower_bend * phi + a concave function, and that sum is at least `lower` at the corners.
// `gap` is how far phi lies above one of its tangent planes at each corner.
// Outside the cube, f stands for the distance times the depth.
//
// A sum of one term an axis needs no table of corners. Such *separable* models give the mean over the
// corners, and for each axis a *slope* that is added at its high end and taken off at its low one:
//     upper = upper_mean +- (slope + tilt),  lower = lower_mean +- (slope + tilt),  gap = mean_gap +- tilt.
// The tilt is 0 unless every bend is 1.
class Models {
public:
    int corners = 0;
    int count = 0;
    int stride = 0;
    Units units = Units::DISTANCE;
    // If set, f stands for the distance less some function that all sites share and that is never
    // negative. A drop that is proved on such models holds for the distances too.
    bool is_relative = false;
    double gap[MAX_CORNERS];
    bool is_separable = false;
    int axes = 0;  // if it is separable
    double mean_gap = 0;
    double tilt[MAX_CELL_DIM];

    void reset(int corner_count, int sites, Units new_units) {
        corners = corner_count;
        count = sites;
        stride = round_up(sites, MAX_LANES);
        units = new_units;
        is_relative = false;
        is_separable = false;
        size_t size = size_t(2 * corners + 4 + MAX_CELL_DIM) * stride;
        if (values.size() < size) values.resize(size);
    }
    void reset_separable(int dim, int sites, Units new_units) {
        reset(1 << dim, sites, new_units);
        is_separable = true;
        axes = dim;
        std::fill_n(tilt, dim, 0.0);
    }

    // Each is a column, with a number for each site.
    double* upper(int corner) { return column(corner); }
    double* lower(int corner) { return column(corners + corner); }
    double* upper_bend() { return column(2 * corners); }
    double* lower_bend() { return column(2 * corners + 1); }

    double* upper_mean() { return column(2 * corners + 2); }
    double* lower_mean() { return column(2 * corners + 3); }
    double* slope(int axis) { return column(2 * corners + 4 + axis); }

    // The columns to which a constant is added: the mean of a separable model, or else each corner.
    int heights() const { return is_separable ? 1 : corners; }
    double* upper_height(int index) { return is_separable ? upper_mean() : upper(index); }
    double* lower_height(int index) { return is_separable ? lower_mean() : lower(index); }

    // The same bend for every site, and the same gap at every corner.
    void set_bends(double bend, double corner_gap) {
        std::fill_n(upper_bend(), 2 * stride, bend);
        std::fill_n(gap, corners, corner_gap);
    }

    // Raises one site's upper model, and lowers its lower one, by constants.
    void widen(int site, double up, double down) {
        for (int c = 0; c < heights(); c++) {
            upper_height(c)[site] += up;
            lower_height(c)[site] -= down;
        }
    }

private:
    std::vector<double> values;

    double* column(int index) { return values.data() + size_t(index) * stride; }
};

}  // namespace annstore
