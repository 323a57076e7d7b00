#include "numeric/array_loops.hpp"

#include <cassert>

#include "numeric/lanes.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

bool all_within(const double* values, size_t count, double low, double high, double tiny) {
    assert(count >= MAX_LANES);
    uint64_t passed = low_bits(LANES);
    for (size_t i = 0; i < count; i += LANES) {
        Lanes x = load(values + least(i, count - LANES));
        passed &= at_most(splat(low), x) & at_most(x, splat(high));
        passed &= at_most(splat(tiny), magnitude(x)) | at_most(magnitude(x), Lanes{});
    }
    return passed == low_bits(LANES);
}

Lowest lowest_of_sixteen(const double* values, uint32_t among) {
    constexpr int COUNT = 16;
    WordLanes bits{};
    for (int i = 0; i < LANES; i++) bits[i] = 1 << i;
    Lanes lowest = splat(INF);
    for (int j = 0; j < COUNT; j += LANES)
        lowest = least(((bits << j) & int64_t(among)) == 0 ? splat(INF) : load(values + j), lowest);
    const double value = least_lane(lowest);
    return {value, first_bit((mask_within(values, COUNT, value) & among) | 1 << COUNT)};
}

int lowest_plane(const PlaneColumns& planes, const double* x) {
    int best = 0;
    double lowest = INF;
    for (int j = 0; j < planes.count; j += LANES) {
        Lanes heights = load(planes.columns + j);
        for (int k = 0; k < planes.dim; k++)
            heights += (x[k] - planes.centre[k]) * load(planes.columns + (k + 1) * planes.stride + j);
        uint64_t lower = below(heights, splat(lowest)) & low_bits(planes.count - j);
        for (; lower; lower &= lower - 1) {
            int lane = first_bit(lower);
            if (heights[lane] >= lowest) continue;
            lowest = heights[lane];
            best = j + lane;
        }
    }
    return best;
}

// Joining by halves is the form that compilers vectorise.
void join_bytes(const unsigned char* __restrict bytes, size_t count, uint64_t* __restrict words) {
    for (size_t i = 0; i < count; i++) {
        auto two = [&](int byte) {
            return uint16_t(bytes[byte * count + i] | bytes[(byte + 1) * count + i] << 8);
        };
        auto four = [&](int byte) { return uint32_t(two(byte)) | uint32_t(two(byte + 2)) << 16; };
        words[i] = uint64_t(four(0)) | uint64_t(four(4)) << 32;
    }
}

}  // namespace

const ArrayLoops ARRAY_LOOPS{all_within, lowest_of_sixteen, lowest_plane, join_bytes};

}  // namespace annstore::ANNSTORE_LEVEL
