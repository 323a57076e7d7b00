#include "construct/cells/sieve_loops.hpp"

#include "numeric/lanes.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

constexpr int WORD = 64;
constexpr int MAX_CHEAP_TERMS = 4;  // with so few, a branch that skips a test costs more than it saves

// The drop test gives the lanes in which f_i < factor * f_j on the whole cell.
// By the models, f_i - factor * f_j is at most a convex function plus a multiple of phi. If that
// multiple is negative, phi is replaced by its tangent, which adds `concavity * gap` at a corner.
// What remains is convex, so the corners decide. The test is strict, so it never drops a site that ties.
//
// Each of its two forms reads `TERMS` columns of a site's model, and its bend after them. `upper` gives i's,
// and `lower` gives j's times the factor.
template <class Upper, class Lower>
inline Lanes concavity_of(Upper upper, Lower lower, int bend) {
    return greatest(lower(bend) - upper(bend), Lanes{});
}

template <int DIM>
struct AtCorners {
    static constexpr int TERMS = 1 << DIM;
    const double* uppers[TERMS + 1];
    const double* lowers[TERMS + 1];
    const double* gap;

    explicit AtCorners(Models& models) : gap(models.gap) {
        for (int c = 0; c < TERMS; c++) {
            uppers[c] = models.upper(c);
            lowers[c] = models.lower(c);
        }
        uppers[TERMS] = models.upper_bend();
        lowers[TERMS] = models.lower_bend();
    }

    template <class Upper, class Lower>
    uint64_t beats(Upper upper, Lower lower) const {
        Lanes concavity = concavity_of(upper, lower, TERMS);
        uint64_t lanes = low_bits(LANES);
        for (int c = 0; c < TERMS; c++) lanes &= below(upper(c) + concavity * gap[c], lower(c));
        return lanes;
    }
};

// The worst corner is found axis by axis. The concavity is factor - 1 where there is a tilt, so the tilts
// cancel.
template <int DIM>
struct ByAxes {
    static constexpr int TERMS = DIM + 1;
    const double* uppers[TERMS + 1];
    const double* lowers[TERMS + 1];
    double mean_gap;

    explicit ByAxes(Models& models) : mean_gap(models.mean_gap) {
        for (int k = 0; k < DIM; k++) uppers[k] = lowers[k] = models.slope(k);
        uppers[DIM] = models.upper_mean();
        lowers[DIM] = models.lower_mean();
        uppers[TERMS] = models.upper_bend();
        lowers[TERMS] = models.lower_bend();
    }

    template <class Upper, class Lower>
    uint64_t beats(Upper upper, Lower lower) const {
        Lanes highest = upper(DIM) + concavity_of(upper, lower, TERMS) * mean_gap;
        for (int k = 0; k < DIM; k++) highest += magnitude(upper(k) - lower(k));
        return below(highest, lower(DIM));
    }
};

template <class Test>
int drop_by_one(const Test test, int count, int winner, double factor, uint64_t* open) {
    Lanes uppers[Test::TERMS + 1];
    for (int c = 0; c <= Test::TERMS; c++) uppers[c] = splat(test.uppers[c][winner]);
    auto upper = [&](int c) { return uppers[c]; };

    int dropped = 0;
    for (int first = 0; first < count; first += WORD) {
        const uint64_t before = open[first / WORD];
        uint64_t beaten = 0;
        for (int bit = 0; bit < WORD && before >> bit; bit += LANES) {
            if (Test::TERMS > MAX_CHEAP_TERMS && !(before >> bit & low_bits(LANES))) continue;
            auto lower = [&](int c) { return factor * load(test.lowers[c] + first + bit); };
            beaten |= test.beats(upper, lower) << bit;
        }
        open[first / WORD] = before & ~beaten;
        dropped += __builtin_popcountll(before & beaten);
    }
    return dropped;
}

template <class Test>
inline bool is_beaten_by_any(const Test& test, int winners, double factor, int j) {
    Lanes lowers[Test::TERMS + 1];
    for (int c = 0; c <= Test::TERMS; c++) lowers[c] = splat(factor * test.lowers[c][j]);
    auto lower = [&](int c) { return lowers[c]; };

    uint64_t found = 0;
    for (int i = 0; i < winners && !(Test::TERMS > MAX_CHEAP_TERMS && found); i += LANES) {
        auto upper = [&](int c) { return load(test.uppers[c] + i); };
        found |= low_bits(winners - i) & test.beats(upper, lower);
    }
    return found != 0;
}

template <class Test>
int drop_by_any(const Test test, int count, int winners, double factor, uint64_t* open) {
    int dropped = 0;
    for (int first = 0; first < count; first += WORD) {
        uint64_t beaten = 0;
        for (uint64_t rest = open[first / WORD]; rest; rest &= rest - 1) {
            int bit = first_bit(rest);
            beaten |= uint64_t(is_beaten_by_any(test, winners, factor, first + bit)) << bit;
        }
        open[first / WORD] &= ~beaten;
        dropped += __builtin_popcountll(beaten);
    }
    return dropped;
}

template <class Drop>
int with_test(Models& models, Drop drop) {
    int dropped = 0;
    with_dim(floor_log2(models.corners), [&](auto dim) {
        dropped = models.is_separable ? drop(ByAxes<dim()>(models)) : drop(AtCorners<dim()>(models));
    });
    return dropped;
}

int drop_beaten_by(Models& models, int winner, double factor, uint64_t* open) {
    return with_test(models,
                     [&](auto test) { return drop_by_one(test, models.count, winner, factor, open); });
}

int drop_beaten_by_any(Models& models, int winners, double factor, uint64_t* open) {
    return with_test(models,
                     [&](auto test) { return drop_by_any(test, models.count, winners, factor, open); });
}

void spread_to_corners(Models& models) {
    with_dim(models.axes, [&](auto dim) {
        double* const uppers = models.upper(0);
        const double* const means = models.upper_mean();
        const double* const slopes = models.slope(0);
        const size_t stride = models.stride;
        for (int j = 0; j < models.count; j += LANES) {
            Lanes sums[1 << dim()];
            sum_at_corners(dim(), sums, [&](int k, bool is_high) {
                Lanes slope = load(slopes + k * stride + j) + models.tilt[k];
                return (is_high ? slope : -slope) + (k ? Lanes{} : load(means + j));
            });
            for (int c = 0; c < 1 << dim(); c++) store(uppers + c * stride + j, sums[c]);
        }
    });
}

void sum_uppers(Models& models, double* sums) {
    for (int j = 0; j < models.count; j += LANES) {
        Lanes sum{};
        for (int c = 0; c < models.corners; c++) sum += load(models.upper(c) + j);
        store(sums + j, sum);
    }
}

int first_lowest(const double* values, int count) {
    Lanes lanes = splat(INF);
    for (int j = 0; j < count; j += LANES) lanes = least(first_lanes(load(values + j), count - j), lanes);
    Lanes lowest = splat(least_lane(lanes));
    for (int j = 0; j < count; j += LANES)
        if (uint64_t mask = at_most(load(values + j), lowest) & low_bits(count - j))
            return j + first_bit(mask);
    return 0;
}

int lowest_open(const double* values, int count, const uint64_t* open, double limit) {
    int best = -1;
    for (int first = 0; first < count; first += WORD) {
        uint64_t some = open[first / WORD];
        if (some) some &= mask_within(values + first, least(WORD, count - first), limit);
        for (; some; some &= some - 1) {
            const int j = first + first_bit(some);
            best = best < 0 || values[j] < values[best] ? j : best;
        }
    }
    return best;
}

}  // namespace

const SieveLoops SIEVE_LOOPS{drop_beaten_by, drop_beaten_by_any, spread_to_corners,
                             sum_uppers,     first_lowest,       lowest_open};

}  // namespace annstore::ANNSTORE_LEVEL
