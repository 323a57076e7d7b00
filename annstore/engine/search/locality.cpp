#include "search/locality.hpp"

namespace annstore {

std::vector<uint32_t> locality_order(const Layout& layout, const double* inputs, int64_t count) {
    constexpr int64_t SAMPLE = 256;
    constexpr int MAX_BITS = 16;
    const int dim = layout.dim;
    if (dim > MAX_LOCAL_DIM || count < SAMPLE || count > INT32_MAX) return {};
    const int bits = least(MAX_BITS, floor_log2(count)) / dim;
    const int side = 1 << bits;
    const int64_t width = layout.input_width;

    std::vector<uint16_t> interleaved(side);
    for (int cell = 1; cell < side; cell++) interleaved[cell] = interleaved[cell >> 1] << dim | (cell & 1);
    std::vector<uint16_t> codes(count);
    for (int k = 0; k < dim; k++) {
        const double* column = inputs + layout.query_place.first + k;
        double low = INF;
        double high = -INF;
        for (int64_t i = 0; i < count; i += count / SAMPLE) {
            low = least(low, column[i * width]);
            high = greatest(high, column[i * width]);
        }
        double scale = high > low ? side / (high - low) : 0;
        for (int64_t i = 0; i < count; i++) {
            int cell = int(clamped((column[i * width] - low) * scale, 0.0, side - 1.0));
            codes[i] |= interleaved[cell] << k;
        }
    }
    std::vector<uint32_t> starts((size_t(1) << bits * dim) + 1);
    for (uint16_t code : codes) starts[code + 1]++;
    for (size_t code = 1; code < starts.size(); code++) starts[code] += starts[code - 1];
    std::vector<uint32_t> order(count);
    for (int64_t i = 0; i < count; i++) order[starts[codes[i]]++] = uint32_t(i);
    return order;
}

}  // namespace annstore
