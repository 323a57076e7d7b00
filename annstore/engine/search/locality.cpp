#include "search/locality.hpp"

#include <algorithm>
#include <numeric>

namespace annstore {
namespace {

constexpr uint32_t SAMPLE = 128;

// A radix sort from the top. Each level lays a grid over its own queries.
class Sorter {
public:
    std::vector<uint32_t> order;

    Sorter(const Layout& layout, Host& host, const double* inputs, uint32_t count)
        : order(count),
          host(host),
          places(inputs + layout.query_place.first),
          width(layout.input_width),
          dim(layout.dim),
          unsorted(count),
          codes(count) {
        std::iota(order.begin(), order.end(), 0);
    }

    void sort(uint32_t begin, uint32_t end, int levels_left) {
        constexpr uint32_t MIN_CROWD = 512;
        const uint32_t count = end - begin;
        const Grid grid = grid_over(begin, end);
        std::vector<uint32_t> ends((size_t(1) << grid.bits * grid.axes.size()) + 1);
        in_stretches(begin, end, [&](uint32_t first, uint32_t last) {
            find_codes(grid, first, last);
            for (uint32_t i = first; i < last; i++) ends[codes[i] + 1]++;
        });
        ends[0] = begin;
        std::partial_sum(ends.begin(), ends.end(), ends.begin());
        std::copy_n(&order[begin], count, &unsorted[begin]);
        in_stretches(begin, end, [&](uint32_t first, uint32_t last) {
            for (uint32_t i = first; i < last; i++) order[ends[codes[i]]++] = unsorted[i];
        });
        uint32_t first = begin;
        for (uint32_t last : ends) {
            if (levels_left && last - first >= MIN_CROWD && last - first < count)
                sort(first, last, levels_left - 1);
            first = last;
        }
    }

private:
    struct Axis {
        int number;
        double low;
        double length;
    };
    struct Grid {
        std::vector<Axis> axes;
        int bits;                           // an axis
        std::vector<uint16_t> interleaved;  // each square's number, with gaps for the other axes' bits
    };

    Host& host;
    const double* places;
    const size_t width;
    const int dim;
    std::vector<uint32_t> unsorted;
    std::vector<uint16_t> codes;

    double coordinate(uint32_t turn, int axis) const { return places[order[turn] * width + axis]; }

    template <class Work>
    void in_stretches(uint32_t begin, uint32_t end, Work work) {
        constexpr uint32_t STRETCH = 1024;
        while (begin < end) {
            uint32_t size = least(STRETCH, end - begin);
            work(begin, begin + size);
            host.tick(size);
            begin += size;
        }
    }

    // Over the longest sides of a sample's box.
    Grid grid_over(uint32_t begin, uint32_t end) const {
        constexpr int MAX_BITS = 16;
        constexpr size_t MAX_AXES = 4;
        const uint32_t count = end - begin;
        Grid grid;
        for (int k = 0; k < dim; k++) {
            double low = INF;
            double high = -INF;
            for (uint64_t i = 0; i < SAMPLE; i++) {
                double x = coordinate(uint32_t(begin + i * count / SAMPLE), k);
                low = least(low, x);
                high = greatest(high, x);
            }
            grid.axes.push_back({k, low, high - low});
        }
        std::sort(grid.axes.begin(), grid.axes.end(), [](Axis a, Axis b) { return a.length > b.length; });
        grid.axes.resize(least(grid.axes.size(), MAX_AXES));
        const int axes = int(grid.axes.size());
        grid.bits = least(MAX_BITS, floor_log2(count)) / axes;
        grid.interleaved.resize(size_t(1) << grid.bits);
        for (size_t square = 1; square < grid.interleaved.size(); square++)
            grid.interleaved[square] = uint16_t(grid.interleaved[square >> 1] << axes | (square & 1));
        return grid;
    }

    void find_codes(const Grid& grid, uint32_t first, uint32_t last) {
        const double side = double(grid.interleaved.size());
        std::fill(&codes[first], &codes[first] + (last - first), 0);
        for (size_t k = 0; k < grid.axes.size(); k++) {
            const Axis axis = grid.axes[k];
            const double scale = axis.length > 0 ? side / axis.length : 0;
            for (uint32_t i = first; i < last; i++) {
                int square = int(clamped((coordinate(i, axis.number) - axis.low) * scale, 0.0, side - 1));
                codes[i] |= grid.interleaved[square] << k;
            }
        }
    }
};

}  // namespace

std::vector<uint32_t> locality_order(const Layout& layout, Host& host, const double* inputs, uint32_t count) {
    constexpr int MAX_LEVELS = 6;
    Sorter sorter(layout, host, inputs, count);
    if (count >= SAMPLE) sorter.sort(0, count, MAX_LEVELS);
    return std::move(sorter.order);
}

}  // namespace annstore
