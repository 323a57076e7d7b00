#include "distances/families/lifting.hpp"

namespace annstore::ANNSTORE_LEVEL {

LiftedBlocks::LiftedBlocks(int dim, int site_width, bool is_scaled)
    : dim(dim),
      site_width(site_width),
      is_scaled(is_scaled),
      double_error(lifting_error(dim)),
      // Relative to the sizes of a plane's terms, in float32: 3 steps for a product of narrowed factors,
      // dim + 1 for the sums, 2 for the scale, and 2 that exceed the relative error of any key and limit.
      float_error(rounding(dim + 8, FLOAT_BITS)) {}

size_t LiftedBlocks::size(int count) const {
    return doubles_before_sites(plane_stride(count)) + size_t(count) * site_width;
}

// The centre c is the block's middle site. The padding repeats the last site.
void LiftedBlocks::fill(Block& block, SiteTable sites, const Lifting& lifting) const {
    block.stride = plane_stride(block.count);
    const Parts parts = parts_of(block);
    std::fill(parts.head, parts.margin_per_shift + padded(dim), 0.0);
    std::copy_n(sites.rows, size_t(block.count) * site_width, parts.sites);

    LiftedSite centre;
    lifting.lift(sites[block.count / 2], centre);
    std::copy_n(centre.y, dim, parts.centre_y);
    std::copy_n(centre.eta, dim, parts.centre_eta);

    LiftedSite site;
    std::vector<double> scales(is_scaled ? block.stride : 0);
    double steepest[MAX_DIM] = {};
    double highest = 0;
    double largest_size = 0;
    for (int j = 0; j < block.stride; j++) {
        if (j < block.count) lifting.lift(sites[j], site);
        double height = centre.potential.value - site.potential.value;
        double size = centre.potential.size + site.potential.size;
        for (int k = 0; k < dim; k++) {
            double slope = centre.eta[k] - site.eta[k];
            height -= (centre.y[k] - site.y[k]) * site.eta[k];
            size += (magnitude(centre.y[k]) + magnitude(site.y[k])) *
                    (magnitude(centre.eta[k]) + magnitude(site.eta[k]));
            steepest[k] = greatest(steepest[k], magnitude(slope));
            parts.slopes[size_t(k) * block.stride + j] = narrow(slope);
        }
        parts.heights[j] = narrow(height);
        if (is_scaled) scales[j] = site.scale;
        highest = greatest(highest, magnitude(height));
        largest_size = greatest(largest_size, size);
    }

    // A slope that underflows is multiplied by a shift, and a shift that underflows by a slope.
    for (int k = 0; k < dim; k++)
        parts.margin_per_shift[k] =
            float_error * steepest[k] + double_error * magnitude(centre.eta[k]) + FLOAT_UNDERFLOW_ERROR;
    double steepest_of_all = *std::max_element(steepest, steepest + dim);
    double underflow = FLOAT_UNDERFLOW_ERROR * dim * (1 + steepest_of_all);
    double margin = float_error * highest + double_error * largest_size + underflow;
    parts.head[FIXED_MARGIN] = steepest_of_all < MAX_FACTOR ? margin : INF;
    parts.head[CENTRE_POTENTIAL] = centre.potential.value;
    parts.head[INVERSE_SCALE] = 1;
    if (is_scaled) fill_scales(block, scales);
    // Either form is sound. Unshifted, the error follows the potential's size and not the highest plane.
    if (lifting.has_positive_terms() && !is_scaled && highest > 2 * centre.potential.size)
        fill_unshifted(block, sites, lifting);
}

// The centre has y, eta and Phi all 0. A sum that overflows is rightly infinite, since no term is negative.
void LiftedBlocks::fill_unshifted(const Block& block, SiteTable sites, const Lifting& lifting) const {
    const Parts parts = parts_of(block);
    std::fill(parts.centre_y, parts.margin_per_shift, 0.0);
    std::fill_n(parts.margin_per_shift, dim, FLOAT_UNDERFLOW_ERROR);
    LiftedSite site;
    double steepest = 0;
    for (int j = 0; j < block.stride; j++) {
        if (j < block.count) lifting.lift(sites[j], site);
        double height = -site.potential.value;
        double size = site.potential.size;
        for (int k = 0; k < dim; k++) {
            height += site.y[k] * site.eta[k];
            size += magnitude(site.y[k] * site.eta[k]);
            steepest = greatest(steepest, magnitude(site.eta[k]));
            parts.slopes[size_t(k) * block.stride + j] =
                narrow(-site.eta[k] * (1 - float_error - double_error));
        }
        parts.heights[j] = narrow(height - float_error * magnitude(height) - double_error * size);
    }
    parts.head[FIXED_MARGIN] = steepest < MAX_FACTOR ? FLOAT_UNDERFLOW_ERROR * dim * (1 + steepest) : INF;
    parts.head[CENTRE_POTENTIAL] = 0;
}

// One bit for each query that has a plane within its limit, among TILE_SITES. These are the steps of
// lower_planes.
uint32_t LiftedBlocks::tile_within(const Parts& parts, int stride, int first, const Shifted* queries,
                                   const float* limits) const {
    constexpr int VECTORS = TILE_SITES / FLOAT_LANES;
    auto lanes_at = [&](const float* column, ptrdiff_t i) { return load(column + first + i * FLOAT_LANES); };
    FloatLanes sums[TILE_QUERIES][VECTORS];
#pragma GCC unroll 8
    for (auto& row : sums)
        for (int i = 0; i < VECTORS; i++) row[i] = lanes_at(parts.heights, i);
    for (int k = 0; k < dim; k++) {
        const float* slopes = parts.slopes + size_t(k) * stride;
#pragma GCC unroll 8
        for (int q = 0; q < TILE_QUERIES; q++)
            for (int i = 0; i < VECTORS; i++)
                sums[q][i] = multiply_add(splat(queries[q].z[k]), lanes_at(slopes, i), sums[q][i]);
    }
    uint32_t within = 0;
#pragma GCC unroll 8
    for (int q = 0; q < TILE_QUERIES; q++) {
        FloatLanes lowest = splat(float(INF));
        for (int i = 0; i < VECTORS; i++) {
            const FloatLanes lanes = sums[q][i] + queries[q].base;
            lowest = least(is_scaled ? lanes * lanes_at(parts.scales, i) : lanes, lowest);
        }
        within |= uint32_t(at_most(lowest, splat(limits[q])) != 0) << q;
    }
    return within;
}

// Few leaves have a site that can enter, so a query that finds one just scans the leaf again.
void LiftedBlocks::scan_tile(const Block& block, const Seeker* seekers, const Shifted* queries,
                             const Evaluator& evaluator) const {
    const Parts parts = parts_of(block);
    float limits[TILE_QUERIES];
    for (int q = 0; q < TILE_QUERIES; q++)
        limits[q] = narrow(seekers[q].best->limit() * parts.head[INVERSE_SCALE]);
    uint32_t within = 0;
    for (int first = 0; first < block.count; first += TILE_SITES)
        within |= tile_within(parts, block.stride, first, queries, limits);
    for (; within; within &= within - 1)
        evaluator.scan(block, seekers[first_bit(within)].query, *seekers[first_bit(within)].best);
}

// Capping a scale only lowers a bound that is above zero.
void LiftedBlocks::fill_scales(const Block& block, const std::vector<double>& scales) const {
    const Parts parts = parts_of(block);
    double least_scale = *std::min_element(scales.begin(), scales.end());
    for (int j = 0; j < block.stride; j++) parts.scales[j] = float(least(scales[j] / least_scale, MAX_SCALE));
    parts.head[INVERSE_SCALE] = 1 / least_scale;
}

}  // namespace annstore::ANNSTORE_LEVEL
