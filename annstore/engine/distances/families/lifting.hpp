// Leaves of lifted hyperplanes, scanned in float32.
//
// A Bregman divergence is  D(q, p) = Phi(q) - Phi(p) - <y(q) - y(p), eta(p)>.  For any site c,
//     D(q, p) = D(q, c) + D(c, p) + <y(q) - y(c), eta(c) - eta(p)>,
// so each site is a plane in coordinates shifted to c, with the *height* D(c, p) and the *slopes*
// eta(c) - eta(p). The scan lowers the planes by a bound on all rounding, and the sites that survive
// are evaluated in float64.
//
// That bound is set by a leaf's steepest plane, so it is useless where the sites span many orders of
// magnitude. If all the terms are positive, such a leaf is not shifted, and each of its planes is lowered by
// its own error.
#pragma once
#include "distances/families/scan.hpp"

namespace annstore::ANNSTORE_LEVEL {

struct Potential {
    double value;  // Phi
    double size;   // the sum of the sizes of its terms, which bounds its rounding
};

// A site as a point of the lifting. Its key is `scale` times its divergence.
struct LiftedSite {
    Potential potential;
    double scale = 1;
    double y[MAX_DIM];
    double eta[MAX_DIM];
};

struct LiftedQuery {
    const double* y;
    Potential potential;
};

class Lifting {
public:
    virtual ~Lifting() = default;
    virtual void lift(Site site, LiftedSite& out) const = 0;
    // Whether each term of <y(q), -eta(p)> is positive, for every query and site.
    virtual bool has_positive_terms() const { return false; }
};

// The error of a divergence in float64, relative to the sizes of its terms. A potential takes
// dim + 4 steps with its logarithms, rounded y and eta take 4, and the products and their sum 4 more.
// The key, which the bound must stay below, takes dim + 4.
inline double lifting_error(int dim) { return rounding(2 * dim + 16); }

class LiftedBlocks {
public:
    LiftedBlocks(int dim, int site_width, bool is_scaled);

    // A query's y must be followed by zeros up to this length.
    static int padded(int dim) { return round_up(dim, MAX_LANES); }

    size_t size(int count) const;
    void fill(Block& block, SiteTable sites, const Lifting& lifting) const;

    template <class KeyOf>
    void scan(const Block& block, const double* y, Potential potential, Nearest& best, KeyOf key_of) const;
    // The same for several queries, in tiles as a matrix product is. `lifted(query)` gives a LiftedQuery.
    template <class Lifted>
    void scan_together(const Block& block, const Seeker* seekers, int count, const Evaluator& evaluator,
                       Lifted lifted) const;

private:
    // A block is a head, three vectors of padded doubles, columns of floats, and then whole sites.
    enum Head { CENTRE_POTENTIAL, FIXED_MARGIN, INVERSE_SCALE, HEAD_SIZE = MAX_LANES };
    struct Parts {
        double* head;
        double* centre_y;
        double* centre_eta;
        double* margin_per_shift;  // for each axis, the error of a unit of y(q) - y(c)
        float* heights;
        float* slopes;
        float* scales;  // relative to the least in the block
        double* sites;
    };
    // A query as one block sees it.
    struct Shifted {
        alignas(64) float z[MAX_DIM];  // y(q) - y(c)
        float base;                    // D(q, c), less the margin
    };

    // Within these limits no product or sum overflows a float.
    static constexpr double MAX_FACTOR = 1e30;
    static constexpr double MAX_MARGIN = 1e24;
    static constexpr double MAX_SCALE = 1e6;

    const int dim;
    const int site_width;
    const bool is_scaled;
    const double double_error;
    const double float_error;

    static int plane_stride(int count) { return round_up(count, RUN / 2); }
    static float narrow(double x) {
        constexpr double MAX_FLOAT = std::numeric_limits<float>::max();
        return x > MAX_FLOAT ? float(INF) : float(greatest(x, -MAX_FLOAT));
    }

    size_t doubles_before_sites(int stride) const {
        return HEAD_SIZE + 3 * size_t(padded(dim)) + size_t(dim + 2) * stride / 2;
    }
    Parts parts_of(const Block& block) const;
    void fill_unshifted(const Block& block, SiteTable sites, const Lifting& lifting) const;
    void fill_scales(const Block& block, const std::vector<double>& scales) const;
    bool shift(const Parts& parts, const double* y, Potential potential, Shifted& out) const;

    template <int SITES>
    void lower_planes(const Parts& parts, int stride, const Shifted& query, Run<float>& out) const;

    // A tile's sums fill most of the processor's registers.
    static constexpr int TILE_QUERIES = 6;
    static constexpr int TILE_SITES = (VECTOR_BYTES == 64 ? 4 : 2) * FLOAT_LANES;
    static constexpr int MAX_TILED_SITES = 4 * RUN;
    struct Tile {
        Shifted queries[TILE_QUERIES];
        FloatLanes planes[TILE_QUERIES][MAX_TILED_SITES / FLOAT_LANES];
        FloatLanes lowest[TILE_QUERIES][MAX_TILED_SITES / RUN];  // of each run
        Seeker seekers[TILE_QUERIES];
    };
    void lower_tile(const Parts& parts, int stride, int first, Tile& tile) const;
    void scan_tile(const Block& block, Tile& tile, const Evaluator& evaluator) const;
};

inline LiftedBlocks::Parts LiftedBlocks::parts_of(const Block& block) const {
    Parts parts{};
    parts.head = block.data;
    parts.centre_y = parts.head + HEAD_SIZE;
    parts.centre_eta = parts.centre_y + padded(dim);
    parts.margin_per_shift = parts.centre_eta + padded(dim);
    parts.heights = reinterpret_cast<float*>(parts.margin_per_shift + padded(dim));
    parts.slopes = parts.heights + block.stride;
    parts.scales = parts.slopes + size_t(dim) * block.stride;
    parts.sites = block.data + doubles_before_sites(block.stride);
    return parts;
}

// False where float32 could overflow.
inline bool LiftedBlocks::shift(const Parts& parts, const double* y, Potential potential,
                                Shifted& out) const {
    using Narrowed = float __attribute__((vector_size(VECTOR_BYTES / 2)));
    Lanes rises{};
    Lanes margins{};
    Lanes farthest{};
    for (int k = 0; k < dim; k += LANES) {
        Lanes z = load(y + k) - load(parts.centre_y + k);
        rises += z * load(parts.centre_eta + k);
        margins += magnitude(z) * load(parts.margin_per_shift + k);
        farthest = greatest(magnitude(z), farthest);
        store(out.z + k, __builtin_convertvector(z, Narrowed));
    }
    double to_centre = potential.value - parts.head[CENTRE_POTENTIAL] - lane_sum(rises);
    double margin = lane_sum(margins) + parts.head[FIXED_MARGIN] + double_error * potential.size +
                    float_error * magnitude(to_centre);
    const uint64_t too_far = below(splat(MAX_FACTOR), farthest);
    if (too_far || !(margin < MAX_MARGIN)) return false;
    out.base = float(to_centre - margin);
    return true;
}

template <int SITES>
inline void LiftedBlocks::lower_planes(const Parts& parts, int stride, const Shifted& query,
                                       Run<float>& out) const {
    constexpr int VECTORS = SITES / FLOAT_LANES;
    auto lanes_at = [&](const float* column, ptrdiff_t i) {
        return load(column + out.first + i * FLOAT_LANES);
    };
    FloatLanes sums[VECTORS];
    for (int i = 0; i < VECTORS; i++) sums[i] = lanes_at(parts.heights, i);
    for (int k = 0; k < dim; k++) {
        const float* slopes = parts.slopes + size_t(k) * stride;
        for (int i = 0; i < VECTORS; i++)
            sums[i] = multiply_add(splat(query.z[k]), lanes_at(slopes, i), sums[i]);
    }
    FloatLanes lowest = splat(float(INF));
    for (int i = 0; i < VECTORS; i++) {
        FloatLanes lanes = sums[i] + query.base;
        if (is_scaled) lanes *= lanes_at(parts.scales, i);
        store(out.values + ptrdiff_t(i) * FLOAT_LANES, lanes);
        lowest = least(lanes, lowest);
    }
    out.lowest = least_lane(lowest);
}

template <class KeyOf>
void LiftedBlocks::scan(const Block& block, const double* y, Potential potential, Nearest& best,
                        KeyOf key_of) const {
    const Parts parts = parts_of(block);
    auto key_at = [&](int slot) { return key_of(SiteTable{parts.sites, site_width}[slot]); };
    // Narrowing is monotone, so a float that is within the limit is within the narrowed limit.
    auto as_bound = [&](double key) { return narrow(key * parts.head[INVERSE_SCALE]); };
    Shifted query;
    bool can_filter = shift(parts, y, potential, query);
    // The run with the lowest plane goes first, so that few sites of the others survive.
    constexpr int RUNS_AT_ONCE = 4;
    for (int start = 0; start < block.count; start += RUNS_AT_ONCE * RUN) {
        Run<float> runs[RUNS_AT_ONCE];
        int count = 0;
        int likeliest = 0;
        for (int first = start; first < block.count && count < RUNS_AT_ONCE; first += RUN, count++) {
            Run<float>& lower = runs[count];
            lower.cover(block, first);
            if (!can_filter) {
                std::fill_n(lower.values, RUN, 0.0F);
                lower.lowest = 0;
            } else if (lower.count > RUN / 2) {
                lower_planes<RUN>(parts, block.stride, query, lower);
            } else {
                lower_planes<RUN / 2>(parts, block.stride, query, lower);
            }
        }
        float lowest = runs[0].lowest;
        for (int i = 1; i < count; i++) {
            likeliest += (i - likeliest) * (runs[i].lowest < lowest);
            lowest = least(runs[i].lowest, lowest);
        }
        for (int i = 0, at = likeliest; i < count; i++, at = at + 1 < count ? at + 1 : 0)
            evaluate_survivors(block, runs[at], best, as_bound, key_at);
    }
}

template <class Lifted>
void LiftedBlocks::scan_together(const Block& block, const Seeker* seekers, int count,
                                 const Evaluator& evaluator, Lifted lifted) const {
    const Parts parts = parts_of(block);
    const bool fits_tiles = block.stride % TILE_SITES == 0 && block.stride <= MAX_TILED_SITES;
    Tile tile;
    int size = 0;
    for (int i = 0; i < count; i++) {
        const LiftedQuery own = lifted(seekers[i].query);
        if (fits_tiles && count - i + size >= TILE_QUERIES &&
            shift(parts, own.y, own.potential, tile.queries[size]))
            tile.seekers[size++] = seekers[i];
        else evaluator.scan(block, seekers[i].query, *seekers[i].best);
        if (size < TILE_QUERIES) continue;
        scan_tile(block, tile, evaluator);
        size = 0;
    }
    for (int i = 0; i < size; i++) evaluator.scan(block, tile.seekers[i].query, *tile.seekers[i].best);
}

}  // namespace annstore::ANNSTORE_LEVEL
