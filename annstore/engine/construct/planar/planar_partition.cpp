#include "construct/planar/planar_partition.hpp"

#include <array>

namespace annstore {

PlanarPartition::PlanarPartition(const Geometry& geometry, Host& host, const int64_t* ids, SiteTable sites,
                                 int count, int leaf_size, const Cell& grid)
    : geometry(geometry), host(host), ids(ids), sites(sites), leaf_size(leaf_size), grid(grid) {
    const SiteField place = geometry.layout().site_place;
    spots.reserve(count);
    for (int i = 0; i < count; i++) spots.push_back({{sites[i].at(place, 0), sites[i].at(place, 1)}, i});
    divide(0, count, false);
    order.reserve(count);
    for (const Spot& spot : spots) order.push_back(spot.site);
    spots = std::vector<Spot>();
}

// `is_one_place` says that the sites share one place, and are sorted.
int PlanarPartition::divide(int begin, int end, bool is_one_place) {
    constexpr int FEW_LEAVES = 24;
    const int at = int(nodes.size());
    nodes.push_back({begin, end});
    cuts.emplace_back();
    const int leaves = (end - begin + leaf_size - 1) / leaf_size;
    if (leaves == 1) return at;
    host.tick((end - begin) / 4);

    // Near the bottom, a split must leave room for no more leaves than the sites need.
    int middle = begin + leaves / 2 * leaf_size;
    const int least_middle = end - (leaves - leaves / 2) * leaf_size;
    const std::optional<int> axis = is_one_place ? std::nullopt : longest_axis(begin, end);
    if (axis) {
        const int slack = (middle - least_middle) / 4;
        const Split split = leaves > FEW_LEAVES
                                ? split_on_grid(begin, end, *axis)
                                : split_between(begin, end, *axis, least_middle + slack, middle - slack);
        middle = split.middle;
        cuts[at] = Cut{*axis, split.at};
    } else {
        const int width = geometry.layout().stored_width;
        auto is_before = [&](const Spot& a, const Spot& b) {
            return is_before_in_leaves(sites[a.site], ids[a.site], sites[b.site], ids[b.site], width);
        };
        if (!is_one_place) std::sort(&spots[begin], &spots[begin] + (end - begin), is_before);
        const double* first = sites[spots[begin].site].numbers;
        nodes[at].is_one_site = std::equal(first, first + width, sites[spots[end - 1].site].numbers);
    }
    assert(begin < middle && middle < end);
    const int first_child = divide(begin, middle, !axis);
    const int second_child = divide(middle, end, !axis);
    nodes[at].child[0] = first_child;
    nodes[at].child[1] = second_child;
    return at;
}

// None if the sites share one place. A sample settles most nodes.
std::optional<int> PlanarPartition::longest_axis(int begin, int end) const {
    constexpr int SAMPLE = 256;
    for (int step : {1 + (end - begin) / SAMPLE, 1}) {
        Cell box{2, -1, nullptr, {INF, INF}, {-INF, -INF}};
        for (int i = begin; i < end; i += step) {
            for (int k = 0; k < 2; k++) {
                box.low[k] = least(box.low[k], spots[i].place[k]);
                box.high[k] = greatest(box.high[k], spots[i].place[k]);
            }
        }
        if (box.side(0) > 0 || box.side(1) > 0)
            return box.side(0) == 0 || geometry.extent(box, 1) > geometry.extent(box, 0);
    }
    return std::nullopt;
}

// At the coarsest line of the grid that passes near a sample's median.
PlanarPartition::Split PlanarPartition::split_on_grid(int begin, int end, int axis) {
    constexpr int SAMPLE = 127;
    const int count = end - begin;
    std::array<double, SAMPLE> sample;
    for (int j = 0; j < SAMPLE; j++) sample[j] = spots[begin + int64_t(j) * count / SAMPLE].place[axis];
    std::sort(sample.begin(), sample.end());
    double low = grid.low[axis];
    double high = grid.high[axis];
    double line = 0.5 * (low + high);
    while (low < line && line < high) {
        if (line < sample[SAMPLE * 3 / 8]) low = line;
        else if (line > sample[SAMPLE * 5 / 8]) high = line;
        else break;
        line = 0.5 * (low + high);
    }
    const int middle = put_below_first(begin, end, {axis, line});
    if (4 * int64_t(least(middle - begin, end - middle)) >= count) return {middle, line};
    return split_between(begin, end, axis, begin + count / 8 * 3, end - count / 8 * 3);
}

// Quickselect, which stops at any rank within those two.
PlanarPartition::Split PlanarPartition::split_between(int begin, int end, int axis, int least_middle,
                                                      int most_middle) {
    constexpr int MAX_ROUNDS = 12;
    const int wanted = (least_middle + most_middle) / 2;
    for (int round = 0; round < MAX_ROUNDS; round++) {
        const double a = spots[begin].place[axis];
        const double b = spots[(begin + end) / 2].place[axis];
        const double c = spots[end - 1].place[axis];
        const double pivot = greatest(least(a, b), least(greatest(a, b), c));
        const int middle = put_below_first(begin, end, {axis, pivot});
        if (least_middle <= middle && middle <= most_middle) return {middle, pivot};
        if (middle == begin) break;
        (middle < wanted ? begin : end) = middle;
    }
    auto is_lower = [axis](const Spot& a, const Spot& b) { return a.place[axis] < b.place[axis]; };
    std::nth_element(&spots[begin], &spots[wanted], &spots[begin] + (end - begin), is_lower);
    return {wanted, spots[wanted].place[axis]};
}

// Returns where the others begin. Every spot is swapped, so that nothing branches on the comparison.
int PlanarPartition::put_below_first(int begin, int end, Cut cut) {
    Spot* const all = spots.data();
    int middle = begin;
    for (int i = begin; i < end; i++) {
        const bool is_below = all[i].place[cut.axis] < cut.at;
        std::swap(all[i], all[middle]);
        middle += is_below;
    }
    return middle;
}

}  // namespace annstore
