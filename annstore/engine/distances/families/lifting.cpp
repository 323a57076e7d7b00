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
}

// Capping a scale only lowers a bound that is above zero.
void LiftedBlocks::fill_scales(const Block& block, const std::vector<double>& scales) const {
    const Parts parts = parts_of(block);
    double least_scale = *std::min_element(scales.begin(), scales.end());
    for (int j = 0; j < block.stride; j++) parts.scales[j] = float(least(scales[j] / least_scale, MAX_SCALE));
    parts.head[INVERSE_SCALE] = 1 / least_scale;
}

}  // namespace annstore::ANNSTORE_LEVEL
