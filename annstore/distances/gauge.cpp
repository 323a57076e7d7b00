// A convex body given in Python, known here by a table over the faces of the unit cube.
//
// Each face is a grid. A table holds the gradient at the centre of each square, then (if there
// are to be upper bounds) the value at each vertex, then a floor: value(v) >= floor * max|v|.
// Keys are lower bounds, and Python evaluates the sites that they select.
// Parameters: squares a side, whether there are values, the curvature bound, the shared table.
// Without a shared table, each site's row ends with its own.
#include "distances/scaling.hpp"

namespace annstore {
namespace {

class Gauge final : public Scaling {
public:
    explicit Gauge(const MetricSpec& spec) : Scaling(spec) {
        const auto& given = spec.parameters;
        expect_shape(given.size() >= 3 && given[0] >= 1 && std::pow(given[0], dim - 1) <= 1e6 &&
                     given[0] <= 1e6);
        side = int(given[0]);
        has_values = given[1];
        unit_curvature = given[2];
        expect_shape(!has_values || dim <= MAX_CELL_DIM);
        squares = int(std::pow(side, dim - 1));
        vertices = has_values ? int(std::pow(side + 1, dim - 1)) : 0;
        table_width = 2 * dim * (squares * dim + vertices) + 1;
        shared.assign(given.begin() + 3, given.end());
        expect_shape(shared.empty() ? stored >= dim + weighted + table_width
                                    : shared.size() == size_t(table_width));
        site_cost = 16;
    }

    double lower(const double* row, const double* v) const override {
        Spot spot;
        if (!locate(v, spot)) return 0;
        const double *table = table_of(row), *g = gradient_at(table, spot);
        double tangent = 0;
        for (int k = 0; k < dim; k++) tangent += g[k] * v[k] - ROUNDING * std::abs(g[k] * v[k]);
        return weight(row) * greatest(tangent, table[table_width - 1] * spot.length);
    }

    // v is a mixture of its square's vertices, so convexity bounds it by the same mixture of values.
    double upper(const double* row, const double* v) const override {
        Spot spot;
        if (!locate(v, spot)) return 0;
        if (!has_values) return INF;
        const double* values = table_of(row) + 2 * dim * squares * dim + spot.face * vertices;
        double sum = 0;
        for (int corner = 0; corner < 1 << (dim - 1); corner++) {
            double share = 1;
            int vertex = 0;
            for (int k = 0; k < dim - 1; k++) {
                int step = corner >> k & 1;
                share *= step ? spot.within[k] : 1 - spot.within[k];
                vertex = vertex * (side + 1) + spot.square[k] + step;
            }
            sum += share * values[vertex];
        }
        return weight(row) * sum * spot.length;
    }

    void support(const double* row, const double* v, double* g) const override {
        tabulated_support(table_of(row), v, weight(row), g);
    }

    double squared_gain(const double* row) const override {
        double gain = weight(row) * (shared.empty() ? table_of(row)[table_width - 1] : 1);
        return gain * gain;
    }

    // The reference is the shared body, or else the l-infinity norm.
    void reference_support(const double* v, double* g) const override {
        if (!shared.empty()) return tabulated_support(shared.data(), v, 1, g);
        Spot spot;
        std::fill_n(g, dim, 0.0);
        if (locate(v, spot)) g[spot.face / 2] = spot.face & 1 ? 1 : -1;
    }

    void bounds(const double* summaries, const double* query, double* out) const override {
        double least_v[MAX_DIM], greatest_v[MAX_DIM], v[MAX_DIM], g[MAX_DIM];
        for (int j = 0; j < FANOUT; j++) {
            double longest = 0, tangent = 0;
            for (int k = 0; k < dim; k++) {
                least_v[k] = query[k] + summaries[(dim + k) * FANOUT + j];
                greatest_v[k] = query[k] - summaries[k * FANOUT + j];
                v[k] = clamped(0.0, least_v[k], greatest_v[k]);
                longest = greatest(longest, std::abs(v[k]));
            }
            reference_support(v, g);
            for (int k = 0; k < dim; k++) {
                double term = least(g[k] * least_v[k], g[k] * greatest_v[k]);
                tangent += term - ROUNDING * std::abs(term);
            }
            double floor = greatest(tangent, shared.empty() ? 0 : shared.back() * longest);
            out[j] = floor * floor * summaries[2 * dim * FANOUT + j] * (1 - ROUNDING);
        }
    }

    // `touch` moves to a tabulated ray, so the bound must hold that much nearer the site.
    double curvature(const double* row, double near, double far) const override {
        double nearest = near - far * root(dim - 1.0) / side;
        return nearest > 0 ? weight(row) * unit_curvature / nearest : INF;
    }

    // Touches at the nearest point of the square's central ray, where value and gradient are known.
    double touch(const double* row, const double* v, double bend, double* gradient) const override {
        Spot spot;
        support(row, v, gradient);
        if (!locate(v, spot)) return INF;
        double ray[MAX_CELL_DIM], along = 0, length = 0, value = 0;
        for (int k = 0, n = 0; k < dim; k++) {
            ray[k] = k == spot.face / 2 ? (spot.face & 1 ? 1 : -1) : (2 * spot.square[n++] + 1.0) / side - 1;
            along += ray[k] * v[k];
            length += ray[k] * ray[k];
        }
        for (int k = 0; k < dim; k++) {
            double offset = v[k] - ray[k] * along / length;
            value += gradient[k] * v[k] + 0.5 * bend * offset * offset;
            gradient[k] += bend * offset;
        }
        return value;
    }

private:
    struct Spot {
        int face;
        double length;  // max|v|
        int square[MAX_DIM];
        double within[MAX_DIM];
    };
    int side, squares, vertices, table_width;
    bool has_values;
    double unit_curvature;
    std::vector<double> shared;

    const double* table_of(const double* row) const {
        return shared.empty() ? row + stored - table_width : shared.data();
    }

    // Where the ray through v leaves the cube. False at the origin.
    bool locate(const double* v, Spot& spot) const {
        int axis = 0;
        for (int k = 1; k < dim; k++)
            if (std::abs(v[k]) > std::abs(v[axis])) axis = k;
        spot.length = std::abs(v[axis]);
        spot.face = 2 * axis + (v[axis] > 0);
        if (!(spot.length > 0)) return false;
        for (int k = 0, n = 0; k < dim; k++) {
            if (k == axis) continue;
            double at = clamped((v[k] / spot.length + 1) * 0.5, 0.0, 1.0) * side;
            spot.square[n] = least(int(at), side - 1);
            spot.within[n] = at - spot.square[n];
            n++;
        }
        return true;
    }

    const double* gradient_at(const double* table, const Spot& spot) const {
        int index = spot.face;
        for (int k = 0; k < dim - 1; k++) index = index * side + spot.square[k];
        return table + size_t(index) * dim;
    }

    void tabulated_support(const double* table, const double* v, double scale, double* g) const {
        Spot spot;
        const double* found = locate(v, spot) ? gradient_at(table, spot) : nullptr;
        for (int k = 0; k < dim; k++) g[k] = found ? scale * found[k] : 0;
    }
};

const Family gauge("gauge", Family::of<Gauge>);

}  // namespace
}  // namespace annstore
