// What the distances of matrices share: their reference norm is |D v|, with the axes' units on D's diagonal.
// So cells are fat, and gains are tight, whatever units the coordinates came in. The units are powers of two,
// which round nothing.
#pragma once
#include <cmath>

#include "distances/families/matrices.hpp"

namespace annstore::ANNSTORE_LEVEL {

class MatrixFamily : public Scaling {
public:
    void reference_support(const double* v, double* g) const final {
        double scaled[MAX_CELL_DIM] = {};
        for (int k = 0; k < dim; k++) scaled[k] = v[k] * axis_units[k];
        Scaling::reference_support(scaled, g);
        for (int k = 0; k < dim; k++) g[k] *= axis_units[k];
    }

    void bounds(SummaryColumns children, Query query, double* out) const override {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            Lanes sum{};
            for (int k = 0; k < dim; k++)
                sum += square(box.gap(summaries, k, query.coordinate(k)) * axis_units[k]);
            return sum * summaries.at(least_squared_gain) * (1 - bound_error);
        });
    }

    void position(Site site, double* out) const override {
        for (int k = 0; k < dim; k++) out[k] = site.coordinate(k) * axis_units[k];
    }

    // Beyond the cube, coordinates have no units.
    double extent(const Cell& cell, int axis) const override {
        return cell.side(axis) * (cell.is_outside() ? 1 : axis_units[axis]);
    }

protected:
    double least_unit = 1;

    // With `is_square` the distance is the square of the value.
    explicit MatrixFamily(const DistanceSettings& settings, bool is_square = false)
        : Scaling(settings, matrix_steps(settings.dim), is_square ? Units::DISTANCE : Units::SQUARE,
                  is_square ? Units::SQUARE_ROOT : Units::DISTANCE) {
        constexpr double SMALLEST = 0x1p-40;  // no square underflows
        if (settings.axis_units.empty()) return;
        axis_units = settings.axis_units;
        expect_settings(int(axis_units.size()) == dim);
        for (double unit : axis_units) {
            expect_settings(SMALLEST <= unit && unit <= 1 && unit == std::ldexp(1.0, std::ilogb(unit)));
            least_unit = least(least_unit, unit);
        }
    }

    // For a MatrixInput.
    const double* units_or_none() const { return least_unit < 1 ? axis_units.data() : nullptr; }
};

}  // namespace annstore::ANNSTORE_LEVEL
