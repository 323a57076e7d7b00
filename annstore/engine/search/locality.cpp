#include "search/locality.hpp"

#include <algorithm>
#include <numeric>

namespace annstore {
namespace {

constexpr uint32_t SAMPLE = 128;

// The range of one axis.
struct Axis {
    int number;
    double low;
    double length;
};

// The sides of the box of a sample, the longest first. `coordinate(i, k)` is that of the i-th of `count`.
template <class Coordinate>
std::vector<Axis> longest_axes(int dim, uint64_t count, Coordinate coordinate) {
    std::vector<Axis> axes;
    for (int k = 0; k < dim; k++) {
        double low = INF;
        double high = -INF;
        for (uint64_t i = 0; i < SAMPLE; i++) {
            double x = coordinate(uint32_t(i * count / SAMPLE), k);
            low = least(low, x);
            high = greatest(high, x);
        }
        axes.push_back({k, low, high - low});
    }
    std::sort(axes.begin(), axes.end(), [](Axis a, Axis b) { return a.length > b.length; });
    return axes;
}

// Calls work(first, last) on all of a range, with a chance to stop between the calls.
template <class Work>
void in_runs(Host& host, uint32_t begin, uint32_t end, Work work) {
    constexpr uint32_t RUN = 1024;
    while (begin < end) {
        uint32_t size = least(RUN, end - begin);
        work(begin, begin + size);
        host.tick(size);
        begin += size;
    }
}

// Every thread draws the same sample, so each query falls in exactly one slice.
std::vector<uint32_t> rows_in(Slice slice, const Layout& layout, Host& host, const double* inputs,
                              uint32_t count) {
    const double* places = inputs + layout.query_place.first;
    const size_t width = layout.input_width;
    auto coordinate = [&](uint32_t row, int axis) { return places[row * width + axis]; };
    const int axis = longest_axes(layout.dim, count, coordinate)[0].number;
    std::vector<double> sample(size_t(SAMPLE) * slice.total);
    for (size_t i = 0; i < sample.size(); i++)
        sample[i] = coordinate(uint32_t(i * count / sample.size()), axis);
    std::sort(sample.begin(), sample.end());
    const double low = slice.number ? sample[size_t(SAMPLE) * slice.number] : -INF;
    const double high = slice.number + 1 < slice.total ? sample[size_t(SAMPLE) * (slice.number + 1)] : INF;
    auto is_inside = [&](uint32_t row) {
        const double x = coordinate(row, axis);
        return (x >= low) & (x < high);
    };

    size_t found = 0;
    in_runs(host, 0, count, [&](uint32_t first, uint32_t last) {
        for (uint32_t row = first; row < last; row++) found += is_inside(row);
    });
    std::vector<uint32_t> rows(found + 1);  // each row is written, and then kept or not, without a branch
    uint32_t* next = rows.data();
    in_runs(host, 0, count, [&](uint32_t first, uint32_t last) {
        for (uint32_t row = first; row < last && next <= &rows.back(); row++) {
            *next = row;
            next += is_inside(row);
        }
    });
    rows.pop_back();
    return rows;
}

// A radix sort from the top. Each level lays a grid over its own queries.
class Sorter {
public:
    std::vector<uint32_t> order;

    Sorter(const Layout& layout, Host& host, const double* inputs, std::vector<uint32_t> rows)
        : order(std::move(rows)),
          host(host),
          places(inputs + layout.query_place.first),
          width(layout.input_width),
          dim(layout.dim),
          unsorted(order.size()),
          codes(order.size()) {}

    void sort(uint32_t begin, uint32_t end, int levels_left) {
        constexpr uint32_t MIN_CROWD = 512;
        const uint32_t count = end - begin;
        const Grid grid = grid_over(begin, end);
        std::vector<uint32_t> ends((size_t(1) << grid.bits * grid.axes.size()) + 1);
        in_runs(host, begin, end, [&](uint32_t first, uint32_t last) {
            find_codes(grid, first, last);
            for (uint32_t i = first; i < last; i++) ends[codes[i] + 1]++;
        });
        ends[0] = begin;
        std::partial_sum(ends.begin(), ends.end(), ends.begin());
        std::copy_n(&order[begin], count, &unsorted[begin]);
        in_runs(host, begin, end, [&](uint32_t first, uint32_t last) {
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

    // Over the longest sides of a sample's box.
    Grid grid_over(uint32_t begin, uint32_t end) const {
        constexpr int MAX_BITS = 16;
        constexpr size_t MAX_AXES = 4;
        const uint32_t count = end - begin;
        Grid grid;
        grid.axes = longest_axes(dim, count, [&](uint32_t i, int k) { return coordinate(begin + i, k); });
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

std::vector<uint32_t> locality_order(const Layout& layout, Host& host, const double* inputs, uint32_t count,
                                     Slice slice) {
    constexpr int MAX_LEVELS = 6;
    std::vector<uint32_t> rows;
    if (slice.total > 1 && count) {
        rows = rows_in(slice, layout, host, inputs, count);
    } else {
        rows.resize(count);
        std::iota(rows.begin(), rows.end(), 0);
    }
    Sorter sorter(layout, host, inputs, std::move(rows));
    if (sorter.order.size() >= SAMPLE) sorter.sort(0, uint32_t(sorter.order.size()), MAX_LEVELS);
    return std::move(sorter.order);
}

}  // namespace annstore
