#include "construct/sieve_loops.hpp"

#include "numeric/lanes.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

constexpr int WORD = 64;

// The drop test: the lanes in which f_i < factor * f_j on the whole cell. `upper` is i's model, and
// `lower` is j's times the factor.
// By the models, f_i - factor * f_j is at most a convex function plus a multiple of phi. If that
// multiple is negative, phi is replaced by its tangent, which adds `concavity * gap` at a corner.
// What remains is convex, so the corners decide. The test is strict, so it never drops a site that ties.
template <int CORNERS, class Upper, class Lower>
inline uint64_t beats(Upper upper, Lanes upper_bend, Lower lower, Lanes lower_bend, const double* gap) {
    Lanes concavity = greatest(lower_bend - upper_bend, Lanes{});
    uint64_t lanes = low_bits(LANES);
    for (int c = 0; c < CORNERS; c++) lanes &= below(upper(c) + concavity * gap[c], lower(c));
    return lanes;
}

template <int CORNERS>
int drop_by_one(Models& models, int winner, double factor, uint64_t* open) {
    const double* lowers = models.lower(0);
    const double* lower_bends = models.lower_bend();
    const size_t stride = models.stride;
    const Lanes upper_bend = splat(models.upper_bend()[winner]);
    Lanes uppers[CORNERS];
    for (int c = 0; c < CORNERS; c++) uppers[c] = splat(models.upper(c)[winner]);
    auto upper = [&](int c) { return uppers[c]; };

    int dropped = 0;
    for (int first = 0; first < models.count; first += WORD) {
        const uint64_t before = open[first / WORD];
        uint64_t beaten = 0;
        for (int bit = 0; bit < WORD && before >> bit; bit += LANES) {
            if (CORNERS > 4 && !(before >> bit & low_bits(LANES))) continue;
            int j = first + bit;
            auto lower = [&](int c) { return factor * load(lowers + c * stride + j); };
            beaten |= beats<CORNERS>(upper, upper_bend, lower, factor * load(lower_bends + j), models.gap)
                      << bit;
        }
        open[first / WORD] = before & ~beaten;
        dropped += __builtin_popcountll(before & beaten);
    }
    return dropped;
}

template <int CORNERS>
inline bool is_beaten_by_any(Models& models, int winners, double factor, int j) {
    const double* uppers = models.upper(0);
    const double* upper_bends = models.upper_bend();
    const size_t stride = models.stride;
    const Lanes lower_bend = splat(factor * models.lower_bend()[j]);
    Lanes lowers[CORNERS];
    for (int c = 0; c < CORNERS; c++) lowers[c] = splat(factor * models.lower(c)[j]);
    auto lower = [&](int c) { return lowers[c]; };

    // With few corners, a branch that ends the loop early costs more than it saves.
    uint64_t found = 0;
    for (int i = 0; i < winners && !(CORNERS > 4 && found); i += LANES) {
        auto upper = [&](int c) { return load(uppers + c * stride + i); };
        found |= low_bits(winners - i) &
                 beats<CORNERS>(upper, load(upper_bends + i), lower, lower_bend, models.gap);
    }
    return found != 0;
}

template <int CORNERS>
int drop_by_any(Models& models, int winners, double factor, uint64_t* open) {
    int dropped = 0;
    for (int first = 0; first < models.count; first += WORD) {
        uint64_t beaten = 0;
        for (uint64_t rest = open[first / WORD]; rest; rest &= rest - 1) {
            int bit = first_bit(rest);
            beaten |= uint64_t(is_beaten_by_any<CORNERS>(models, winners, factor, first + bit)) << bit;
        }
        open[first / WORD] &= ~beaten;
        dropped += __builtin_popcountll(beaten);
    }
    return dropped;
}

int drop_beaten_by(Models& models, int winner, double factor, uint64_t* open) {
    int dropped = 0;
    with_dim(floor_log2(models.corners),
             [&](auto dim) { dropped = drop_by_one<1 << dim()>(models, winner, factor, open); });
    return dropped;
}

int drop_beaten_by_any(Models& models, int winners, double factor, uint64_t* open) {
    int dropped = 0;
    with_dim(floor_log2(models.corners),
             [&](auto dim) { dropped = drop_by_any<1 << dim()>(models, winners, factor, open); });
    return dropped;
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

bool is_any_below(const double* values, int count, const uint64_t* open, double limit) {
    uint64_t found = 0;
    for (int j = 0; j < count; j += LANES)
        found |= open[j / WORD] >> j % WORD & below(load(values + j), splat(limit));
    return found != 0;
}

}  // namespace

const SieveLoops SIEVE_LOOPS{drop_beaten_by, drop_beaten_by_any, sum_uppers, first_lowest, is_any_below};

}  // namespace annstore::ANNSTORE_LEVEL
