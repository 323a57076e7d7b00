// Leaves of lifted hyperplanes, scanned in float32.
//
// A Bregman divergence is  D(q, p) = Phi(q) - Phi(p) - <y(q) - y(p), eta(p)>.  For any site c,
//     D(q, p) = D(q, c) + D(c, p) + <y(q) - y(c), eta(c) - eta(p)>,
// so each site is a plane in coordinates shifted to c. The scan lowers the planes by a bound on
// all rounding, and the sites that survive are evaluated in float64.
#pragma once
#include "distances/scan.hpp"

namespace annstore {

struct Potential {
    double value;      // Phi
    double magnitude;  // the sum of the sizes of its terms, which bounds its rounding
};

class LiftedPlanes {
public:
    LiftedPlanes(int dim, int width, bool scaled = false)
        : dim(dim), padded(round_up(dim, 8)), width(width), scaled(scaled) {}

    // A query's y must be followed by zeros up to this length.
    int padded_dim() const { return padded; }

    size_t doubles(int count) const { return rows_at(plane_stride(count)) + size_t(count) * width + 8; }

    // `lift(row, y, eta)` returns the row's Potential. `scale(row)` multiplies its divergence.
    template <class Lift, class Scale>
    void fill(Block& block, const double* rows, Lift lift, Scale scale) const {
        block.stride = plane_stride(block.count);
        std::fill_n(block.data, doubles(block.count), 0.0);
        std::copy_n(rows, size_t(block.count) * width, block.data + rows_at(block.stride));
        double *head = block.data, *centre_y = head + HEAD, *centre_eta = centre_y + padded;
        double* tolerance = centre_eta + padded;
        float* planes = reinterpret_cast<float*>(tolerance + padded);

        Potential centre = lift(rows + size_t(block.count / 2) * width, centre_y, centre_eta);
        double least_scale = INF, highest = 0, sizes = 0, y[MAX_DIM], eta[MAX_DIM];
        for (int j = 0; j < block.count; j++)
            least_scale = least(least_scale, scale(rows + size_t(j) * width));
        for (int j = 0; j < block.stride; j++) {
            const double* row = rows + size_t(least(j, block.count - 1)) * width;
            Potential own = lift(row, y, eta);
            double height = centre.value - own.value, size = own.magnitude;
            for (int k = 0; k < dim; k++) {
                double slope = centre_eta[k] - eta[k];
                height -= (centre_y[k] - y[k]) * eta[k];
                size +=
                    (std::abs(centre_y[k]) + std::abs(y[k])) * (std::abs(eta[k]) + std::abs(centre_eta[k]));
                tolerance[k] = greatest(tolerance[k], std::abs(slope));
                planes[size_t(k + 1) * block.stride + j] = narrow(slope);
            }
            planes[j] = narrow(height);
            planes[size_t(dim + 1) * block.stride + j] =
                float(least(scale(row) / least_scale, MAX_SCALE_RATIO));
            highest = greatest(highest, std::abs(height));
            sizes = greatest(sizes, size);
        }
        double steepest = *std::max_element(tolerance, tolerance + dim);
        for (int k = 0; k < dim; k++)
            tolerance[k] = float_error() * tolerance[k] + double_error() * std::abs(centre_eta[k]) + TINY;
        head[VALUE] = centre.value;
        head[MARGIN] = float_error() * highest + double_error() * (centre.magnitude + sizes) +
                       TINY * dim * (1 + steepest);
        if (!(steepest < MAX_FLOAT_VALUE)) head[MARGIN] = INF;
        head[LIMIT_SCALE] = (1 + 1e-6) / least_scale;
    }

    template <class Key>
    void scan(const Block& block, const double* y, Potential own, Nearest& best, Key key) const {
        const double *head = block.data, *centre_y = head + HEAD, *centre_eta = centre_y + padded;
        const double *tolerance = centre_eta + padded, *rows = block.data + rows_at(block.stride);
        const float* planes = reinterpret_cast<const float*>(tolerance + padded);
        auto key_at = [&](int j) { return key(rows + size_t(j) * width); };

        typedef float Narrowed __attribute__((vector_size(VECTOR_BYTES / 2)));
        alignas(64) float shifted[MAX_DIM];
        Doubles rises{}, margins{};
        uint64_t too_far = 0;
        for (int k = 0; k < dim; k += DOUBLES) {
            Doubles z = load(y + k) - load(centre_y + k);
            rises += z * load(centre_eta + k);
            margins += magnitude(z) * load(tolerance + k);
            too_far |= below(splat(MAX_FLOAT_VALUE), magnitude(z));
            store(shifted + k, __builtin_convertvector(z, Narrowed));
        }
        double to_centre = own.value - head[VALUE] - lane_sum(rises);
        double margin = lane_sum(margins) + head[MARGIN] + double_error() * own.magnitude +
                        float_error() * std::abs(to_centre);
        // Where float32 could overflow, every site is evaluated.
        if (too_far || !(margin < MAX_MARGIN))
            return scan_bounded(block, best, [](int) { return Doubles{}; }, key_at);

        auto limit = [&] { return narrow(best.limit * head[LIMIT_SCALE] + TINY); };
        for (int first = 0; first < block.count; first += RUN) {
            alignas(64) float lower[RUN];
            int count = least(RUN, block.count - first);
            float base = float(to_centre - margin);
            float lowest = count > RUN / 2
                               ? heights<RUN>(planes + first, block.stride, shifted, base, lower)
                               : heights<RUN / 2>(planes + first, block.stride, shifted, base, lower);
            evaluate_survivors(block, best, lower, first, count, lowest, limit, key_at);
        }
    }

private:
    enum { VALUE, MARGIN, LIMIT_SCALE, HEAD = 8 };
    static constexpr double TINY = 1e-37;  // covers float32 underflow
    static constexpr double MAX_FLOAT_VALUE = 1e30, MAX_SCALE_RATIO = 1e6, MAX_MARGIN = 1e24;
    const int dim, padded, width;
    const bool scaled;

    static int plane_stride(int count) { return round_up(count, RUN / 2); }
    static float narrow(double x) { return x > 3e38 ? float(INF) : float(greatest(x, -3e38)); }
    size_t rows_at(int stride) const { return HEAD + 3 * padded + size_t(dim + 2) * stride / 2; }
    double float_error() const { return (dim + 6) * 9e-8; }
    double double_error() const { return (dim + 8) * 5e-16; }

    template <int SITES>
    float heights(const float* planes, int stride, const float* shifted, float base, float* out) const {
        constexpr int VECTORS = SITES / FLOATS;
        Floats sums[VECTORS], lowest = splat(float(INF));
        for (int i = 0; i < VECTORS; i++) sums[i] = load(planes + i * FLOATS);
        for (int k = 0; k < dim; k++) {
            const float* slopes = planes + size_t(k + 1) * stride;
            for (int i = 0; i < VECTORS; i++)
                sums[i] = multiply_add(splat(shifted[k]), load(slopes + i * FLOATS), sums[i]);
        }
        for (int i = 0; i < VECTORS; i++) {
            Floats lanes = sums[i] + base;
            if (scaled) lanes *= load(planes + size_t(dim + 1) * stride + i * FLOATS);
            store(out + i * FLOATS, lanes);
            lowest = least(lanes, lowest);
        }
        return least_lane(lowest);
    }
};

}  // namespace annstore
