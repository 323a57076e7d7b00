// Euclidean distance and its square, with or without weights. The key is scale * |v|^2.
#include "distances/lifting.hpp"
#include "distances/scaling.hpp"

namespace annstore {
namespace {

class Euclidean : public Scaling {
public:
    explicit Euclidean(const MetricSpec& spec) : Scaling(spec) {
        expect_shape(stored == dim + weighted);
        squared = spec.family == "euclidean";
    }

    double scale(const double* row) const { return squared ? weight(row) * weight(row) : weight(row); }
    double squared_gain(const double* row) const override { return scale(row); }

    double key(const double* query, const double* row) const override {
        double sum = 0;
        for (int k = 0; k < dim; k++) sum += (query[k] - row[k]) * (query[k] - row[k]);
        return sum * scale(row);
    }

    double upper(const double* row, const double* v) const override {
        double sum = 0;
        for (int k = 0; k < dim; k++) sum += v[k] * v[k];
        return root(sum * scale(row));
    }

    void support(const double* row, const double* v, double* g) const override {
        reference_support(v, g);
        for (int k = 0; k < dim; k++) g[k] *= root(scale(row));
    }

    // The exact lifting: a key is scale * |x|^2 plus a plane.
    void model(const Cell& cell, const Selection& sites, Models& out) const override {
        if (cell.is_outside()) {
            bool reaches_infinity = cell.low[cell.face / 2] == 0;
            return weighted && reaches_infinity ? Scaling::model(cell, sites, out)
                                                : model_outside(cell, sites, out);
        }
        out.reset(cell.corners(), sites.count, false);
        double gap = 0;
        for (int k = 0; k < dim; k++) gap += 0.25 * extent(cell, k) * extent(cell, k);
        std::fill_n(out.gap, out.corners, gap * (1 + ROUNDING));
        with_dim(dim, [&](auto known) { model_squares<known()>(cell, sites, out); });
    }

private:
    // With U on the cube and P the site, both from the cube's centre, t * key is scale * |U|^2 / t
    // plus a plane, so the lifting is exact here too. Without weights that term is common to all
    // sites, and its tangent stands in for it: that only lowers what eps is a share of.
    void model_outside(const Cell& cell, const Selection& sites, Models& out) const {
        out.reset(cell.corners(), sites.count, false);
        const double* origin = cell.frame->centre;
        int depth = cell.face / 2;
        double point[MAX_CELL_DIM], touch[MAX_CELL_DIM], on_cube[MAX_CORNERS][MAX_CELL_DIM], ts[MAX_CORNERS];
        cell.centre(point);
        cell.displacement(point, origin, touch);
        for (int k = 0; k < dim; k++) touch[k] /= cell.low[depth] > 0 ? point[depth] : cell.high[depth];
        for (int c = 0; c < out.corners; c++) {
            cell.corner(c, point);
            cell.displacement(point, origin, on_cube[c]);
            ts[c] = point[depth], out.gap[c] = 0;
            for (int k = 0; k < dim && weighted; k++)
                out.gap[c] += std::pow(on_cube[c][k] - ts[c] * touch[k], 2) / ts[c];
        }
        for (int j = 0; j < sites.count; j += DOUBLES) {
            Selection::Lanes column = sites.from(j);
            Doubles scales = weighted ? column(dim) : splat(1.0), site[MAX_CELL_DIM];
            if (squared) scales *= scales;
            for (int k = 0; k < dim; k++) site[k] = column(k) - origin[k];
            for (int c = 0; c < out.corners; c++) {
                Doubles value = splat(out.gap[c]), size = value;
                for (int k = 0; k < dim; k++) {
                    value += (touch[k] - site[k]) * (2 * on_cube[c][k] - ts[c] * (touch[k] + site[k]));
                    Doubles span = std::abs(touch[k]) + magnitude(site[k]);
                    size += span * (2 * std::abs(on_cube[c][k]) + ts[c] * span);
                }
                store(out.upper(c) + j, scales * (value + 1e-13 * size));
                store(out.lower(c) + j, scales * (value - 1e-13 * size));
            }
            store(out.upper_bend() + j, scales * (1 - 1e-13));
            store(out.lower_bend() + j, scales * (1 + 1e-13));
        }
    }

    template <int DIM>
    void model_squares(const Cell& cell, const Selection& sites, Models& out) const {
        double *upper = out.upper(0), *lower = out.lower(0), *upper_bend = out.upper_bend(),
               *lower_bend = out.lower_bend();
        const size_t stride = out.stride;
        for (int j = 0; j < sites.count; j += DOUBLES) {
            Selection::Lanes column = sites.from(j);
            Doubles sums[1 << DIM], site[DIM], scales = weighted ? column(DIM) : splat(1.0);
            if (squared) scales *= scales;
            for (int k = 0; k < DIM; k++) site[k] = column(k);
            sum_at_corners(DIM, sums, [&](int k, int side) {
                Doubles v = (side ? cell.high[k] : cell.low[k]) - site[k];
                return v * v;
            });
            Doubles above = scales * (1 + 1e-13), beneath = scales * (1 - 1e-13);
            for (int c = 0; c < 1 << DIM; c++) {
                store(upper + c * stride + j, sums[c] * above);
                store(lower + c * stride + j, sums[c] * beneath);
            }
            store(upper_bend + j, beneath);
            store(lower_bend + j, above);
        }
    }
};

// In few dimensions a site's own columns are its plane, and true keys cost no more than a filter.
template <int DIM>
class FlatEuclidean final : public Euclidean {
public:
    using Euclidean::Euclidean;

    size_t block_doubles(int count) const override { return size_t(column_stride(count)) * stored; }

    void fill(Block& block, const double* rows) const override {
        block.stride = column_stride(block.count);
        fill_columns(block, rows, width, 0, stored, block.data);
        if (!weighted || !squared) return;
        double* scales = block.data + DIM * block.stride;
        for (int j = 0; j < block.stride; j++) scales[j] *= scales[j];
    }

    void scan(const Block& block, const double* query, Nearest& best) const override {
        auto squares = [&](int j) {
            Doubles sum{};
            for (int k = 0; k < DIM; k++) {
                Doubles v = query[k] - column_at(block, k, j);
                sum = k ? sum + v * v : v * v;
            }
            return sum;
        };
        if (!weighted) return scan_keys(block, best, squares);
        scan_keys(block, best, [&](int j) { return squares(j) * column_at(block, DIM, j); });
    }
};

class LiftedEuclidean final : public Euclidean {
public:
    explicit LiftedEuclidean(const MetricSpec& spec) : Euclidean(spec), planes(dim, width, weighted) {
        query_width = planes.padded_dim() + 1;
    }

    void prepare(const double* given, double* query) const override {
        std::fill(std::copy_n(given, dim, query), query + query_width, 0.0);
        query[query_width - 1] = squared_norm(given);
    }

    size_t block_doubles(int count) const override { return planes.doubles(count); }

    void fill(Block& block, const double* rows) const override {
        auto lift = [&](const double* row, double* y, double* eta) {
            for (int k = 0; k < dim; k++) y[k] = row[k], eta[k] = 2 * row[k];
            double value = squared_norm(row);
            return Potential{value, value};
        };
        planes.fill(block, rows, lift, [&](const double* row) { return scale(row); });
    }

    void scan(const Block& block, const double* query, Nearest& best) const override {
        double value = query[query_width - 1];
        planes.scan(block, query, {value, value}, best, [&](const double* row) { return key(query, row); });
    }

private:
    LiftedPlanes planes;

    double squared_norm(const double* point) const {
        double sum = 0;
        for (int k = 0; k < dim; k++) sum += point[k] * point[k];
        return sum;
    }
};

std::shared_ptr<Metric> make_euclidean(const MetricSpec& spec) {
    switch (spec.dim) {
        case 1: return Family::of<FlatEuclidean<1>>(spec);
        case 2: return Family::of<FlatEuclidean<2>>(spec);
        case 3: return Family::of<FlatEuclidean<3>>(spec);
        case 4: return Family::of<FlatEuclidean<4>>(spec);
        default: return Family::of<LiftedEuclidean>(spec);
    }
}

const Family euclidean("euclidean", make_euclidean), sqeuclidean("sqeuclidean", make_euclidean);

}  // namespace
}  // namespace annstore
