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

// The steps of lower_planes, for TILE_SITES sites and all the queries.
void LiftedBlocks::lower_tile(const Parts& parts, int stride, int first, Tile& tile) const {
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
                sums[q][i] = multiply_add(splat(tile.queries[q].z[k]), lanes_at(slopes, i), sums[q][i]);
    }
    const bool has_scales = is_scaled;
#pragma GCC unroll 8
    for (int q = 0; q < TILE_QUERIES; q++) {
        FloatLanes lowest = first % RUN ? tile.lowest[q][first / RUN] : splat(float(INF));
        for (int i = 0; i < VECTORS; i++) {
            FloatLanes lanes = sums[q][i] + tile.queries[q].base;
            if (has_scales) lanes *= lanes_at(parts.scales, i);
            tile.planes[q][first / FLOAT_LANES + i] = lanes;
            lowest = least(lanes, lowest);
        }
        tile.lowest[q][first / RUN] = lowest;
    }
}

// Each query evaluates its lowest plane's site, and then any that are still within its limit. The queries
// take each step in turn, so that the processor can work on several at once.
void LiftedBlocks::scan_tile(const Block& block, Tile& tile, const Evaluator& evaluator) const {
    const Parts parts = parts_of(block);
    const int runs = (block.count + RUN - 1) / RUN;
    for (int first = 0; first < block.count; first += TILE_SITES)
        lower_tile(parts, block.stride, first, tile);

    auto limit_of = [&](int q) { return narrow(tile.seekers[q].best->limit() * parts.head[INVERSE_SCALE]); };
    auto key_of = [&](int q, int slot) {
        tile.seekers[q].best->evaluations++;
        return evaluator.key(tile.seekers[q].query, SiteTable{parts.sites, site_width}[slot]);
    };
    auto run_within = [&](int q, int first, float limit) {
        const auto* planes = reinterpret_cast<const float*>(tile.planes[q]);
        return mask_within(planes + first, least(RUN, block.count - first), limit);
    };
    auto runs_within = [&](int q, float limit) {
        uint32_t mask = 0;
        for (int run = 0; run < runs; run++)
            mask |= uint32_t(at_most(tile.lowest[q][run], splat(limit)) != 0) << run;
        return mask;
    };
    int hopeful[TILE_QUERIES];
    float lowest[TILE_QUERIES];
    int count = 0;
    for (int q = 0; q < TILE_QUERIES; q++) {
        FloatLanes lanes = tile.lowest[q][0];
        for (int run = 1; run < runs; run++) lanes = least(tile.lowest[q][run], lanes);
        if (!at_most(lanes, splat(limit_of(q)))) continue;
        lowest[count] = least_lane(lanes);
        hopeful[count++] = q;
    }
    int likeliest[TILE_QUERIES] = {};
    for (int i = 0; i < count; i++) {
        // The last bit of each mask is for a damaged leaf, whose planes may be NaN.
        const int first = RUN * first_bit(runs_within(hopeful[i], lowest[i]) | 1U << (runs - 1));
        likeliest[i] = first + first_bit(run_within(hopeful[i], first, lowest[i]) |
                                         uint64_t(1) << (least(RUN, block.count - first) - 1));
    }
    double keys[TILE_QUERIES];
    for (int i = 0; i < count; i++) keys[i] = key_of(hopeful[i], likeliest[i]);
    for (int i = 0; i < count; i++)
        tile.seekers[hopeful[i]].best->offer(keys[i], block.id(likeliest[i]), likeliest[i]);
    for (int i = 0; i < count; i++) {
        const int q = hopeful[i];
        float limit = limit_of(q);
        for (uint32_t near = runs_within(q, limit); near; near &= near - 1) {
            const int first = RUN * first_bit(near);
            const uint64_t done = uint64_t(likeliest[i] / RUN == first / RUN) << likeliest[i] % RUN;
            for (uint64_t mask = run_within(q, first, limit) & ~done; mask; mask &= mask - 1) {
                const int slot = first + first_bit(mask);
                if (tile.planes[q][slot / FLOAT_LANES][slot % FLOAT_LANES] > limit) continue;
                tile.seekers[q].best->offer(key_of(q, slot), block.id(slot), slot);
                limit = limit_of(q);
            }
        }
    }
}

// Capping a scale only lowers a bound that is above zero.
void LiftedBlocks::fill_scales(const Block& block, const std::vector<double>& scales) const {
    const Parts parts = parts_of(block);
    double least_scale = *std::min_element(scales.begin(), scales.end());
    for (int j = 0; j < block.stride; j++) parts.scales[j] = float(least(scales[j] / least_scale, MAX_SCALE));
    parts.head[INVERSE_SCALE] = 1 / least_scale;
}

}  // namespace annstore::ANNSTORE_LEVEL
