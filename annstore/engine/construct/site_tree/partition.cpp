#include "construct/site_tree/partition.hpp"

#include <numeric>

#include "distances/copies.hpp"

namespace annstore {
namespace {

constexpr int MAX_LOW_DIM = 4;
constexpr int LOPSIDED = -1;

// The more dimensions, the more leaves a query opens and the less a small one saves; but a leaf's
// planes should stay in the processor's nearest cache.
int leaf_size_for(const Layout& layout) {
    // As many edges as pack into half a page.
    if (layout.is_of_pieces && layout.dim == 2) return layout.extremes_width() ? 40 : 48;
    if (layout.dim <= MAX_LOW_DIM) return layout.site_width - layout.unscanned_width <= 4 ? 64 : 32;
    if (layout.site_width <= 72) return 128;
    return layout.site_width <= 256 ? 64 : 32;
}

// `Axes` is an int, or a constant.
template <class Axes>
void find_box_of(const double* positions, Axes axes, const int* sites, int count, double* __restrict low,
                 double* __restrict high) {
    std::fill_n(low, int(axes), INF);
    std::fill_n(high, int(axes), -INF);
    for (int i = 0; i < count; i++) {
        const double* point = positions + size_t(sites[i]) * axes;
        for (int k = 0; k < axes; k++) {
            low[k] = least(low[k], point[k]);
            high[k] = greatest(high[k], point[k]);
        }
    }
}

}  // namespace

Partition::Partition(const Geometry& geometry, Host& host, const int64_t* ids, SiteTable sites, int count)
    : order(count),
      host(host),
      ids(ids),
      sites(sites),
      layout(geometry.layout()),
      axes(geometry.layout().position_width),
      leaf_size(leaf_size_for(geometry.layout())),
      positions(size_t(count) * axes),
      keyed(count),
      low(axes),
      high(axes),
      bin_starts(BINS + 1) {
    std::iota(order.begin(), order.end(), 0);
    for (int i = 0; i < count; i++) geometry.position(sites[i], &positions[size_t(i) * axes]);
    divide(0, count, false);
}

// `is_sorted` says that the sites share one position, and that sort_coincident has ordered them.
int Partition::divide(int begin, int end, bool is_sorted) {
    const int at = int(nodes.size());
    const int count = end - begin;
    nodes.push_back({begin, end});
    // In many dimensions a query would open both halves of so small a tree.
    if (count <= (at == 0 && axes > MAX_LOW_DIM ? 2 : 1) * leaf_size) return at;
    host.tick(count);
    Side side = is_sorted ? Side{} : side_to_split(begin, end);
    bool is_coincident = side.low == side.high;
    int middle = is_coincident ? begin + whole_leaves(count / 2, count) : split_fairly(begin, end, side);
    if (is_coincident) {
        if (!is_sorted) sort_coincident(begin, end);
        nodes[at].is_one_site = order_if_twins(begin, end);
    } else if (middle == LOPSIDED) {
        middle = shrink(begin, end, side);
        nodes[at].is_shrink = true;
    }
    assert(begin < middle && middle < end);
    int first_child = divide(begin, middle, is_coincident);
    int second_child = divide(middle, end, is_coincident);
    nodes[at].child[0] = first_child;
    nodes[at].child[1] = second_child;
    return at;
}

Site Partition::central_site(const SiteNode& node) {
    find_box(node.begin, node.end);
    int central = order[node.begin];
    double nearest = INF;
    for (int i = node.begin; i < node.end; i++) {
        double sum = 0;
        for (int k = 0; k < axes; k++) sum += square(position(order[i], k) - 0.5 * (low[k] + high[k]));
        if (sum < nearest) central = order[i];
        nearest = least(nearest, sum);
    }
    return sites[central];
}

// Sets `low` and `high`.
void Partition::find_box(int begin, int end) {
    auto find = [&](auto known) {
        find_box_of(positions.data(), known, &order[begin], end - begin, low.data(), high.data());
    };
    if (axes > MAX_CELL_DIM) find(axes);
    else with_dim(axes, find);
}

Partition::Side Partition::longest_side(int begin, int end) {
    find_box(begin, end);
    int axis = 0;
    for (int k = 1; k < axes; k++)
        if (high[k] - low[k] > high[axis] - low[axis]) axis = k;
    return {axis, low[axis], high[axis]};
}

// In many dimensions a box's sides are set by outliers. Among those at least half as long as the
// longest, which keeps boxes fat, this takes the one along which a sample varies most.
Partition::Side Partition::side_to_split(int begin, int end) {
    constexpr int SAMPLE = 512;
    const Side longest = longest_side(begin, end);
    if (axes <= MAX_LOW_DIM) return longest;
    std::vector<double> sums(axes);
    std::vector<double> squares(axes);
    int count = 0;
    for (int i = begin; i < end; i += 1 + (end - begin) / SAMPLE) {
        for (int k = 0; k < axes; k++) {
            double x = position(order[i], k) - low[k];
            sums[k] += x;
            squares[k] += square(x);
        }
        count++;
    }
    Side best = longest;
    double most = 0;
    for (int k = 0; k < axes; k++) {
        double variation = squares[k] - square(sums[k]) / count;
        if (variation > most && 2 * (high[k] - low[k]) >= longest.high - longest.low) {
            most = variation;
            best = {k, low[k], high[k]};
        }
    }
    return best;
}

// A count near this one that fills its leaves.
int Partition::whole_leaves(int count, int total) const {
    return clamped((count + leaf_size / 2) / leaf_size, 1, (total - 1) / leaf_size) * leaf_size;
}

void Partition::sort_coincident(int begin, int end) {
    std::sort(order.begin() + begin, order.begin() + end, [&](int a, int b) {
        return is_before_in_leaves(sites[a], ids[a], sites[b], ids[b], layout.stored_width);
    });
}

// Whether these sorted sites are all twins. If so they are left in order of id, as equal rows already are.
bool Partition::order_if_twins(int begin, int end) {
    auto is_twin = [&](int site) { return are_twins(layout, sites[order[begin]], sites[site]); };
    if (!layout.ignores_scale) return is_twin(order[end - 1]);
    if (!std::all_of(order.begin() + begin, order.begin() + end, is_twin)) return false;
    std::sort(order.begin() + begin, order.begin() + end, [&](int a, int b) { return ids[a] < ids[b]; });
    return true;
}

// Cuts the side as near the median as leaves an eighth of it to each box, and returns where the
// second half begins, or LOPSIDED.
// Positions are rounded to 32 bits and counted into bins, so that only the median's bin needs sorting.
int Partition::split_fairly(int begin, int end, Side side) {
    constexpr int BIN_SHIFT = 56;
    constexpr double MAX_SCALE = 1e300;
    const int count = end - begin;
    const double scale = least(UINT32_MAX / (side.high - side.low), MAX_SCALE);
    const double* column = &positions[side.axis];
    const size_t stride = axes;
    int* members = &order[begin];
    uint64_t* keys = keyed.data();
    int* starts = bin_starts.data();
    std::fill_n(starts, BINS + 1, 0);
    for (int i = 0; i < count; i++) {
        uint64_t rounded =
            least<int64_t>(int64_t((column[members[i] * stride] - side.low) * scale), UINT32_MAX);
        keys[i] = rounded << 32 | uint32_t(members[i]);
        starts[(keys[i] >> BIN_SHIFT) + 1]++;
    }
    std::partial_sum(starts, starts + BINS + 1, starts);
    int rank = whole_leaves(clamped(count / 2, starts[BINS / 8], starts[BINS - BINS / 8]), count);
    if (count > 2 * leaf_size && 5 * int64_t(least(rank, count - rank)) < count) return LOPSIDED;

    // Each site is written to all three places, and only the right one advances.
    uint64_t median_bin = std::upper_bound(starts, starts + BINS, rank) - starts - 1;
    int front = 0;
    int back = count - 1;
    int tied = 0;
    for (int i = 0; i < count; i++) {
        uint64_t key = keys[i];
        members[front] = int(uint32_t(key));
        members[back] = int(uint32_t(key));
        keys[tied] = key;
        front += key >> BIN_SHIFT < median_bin;
        back -= key >> BIN_SHIFT > median_bin;
        tied += key >> BIN_SHIFT == median_bin;
    }
    std::nth_element(keys, keys + (rank - front), keys + tied);
    for (int i = 0; i < tied; i++) members[front + i] = int(uint32_t(keys[i]));
    return begin + rank;
}

// The centroid shrink: halve the box, following the fuller half, until it holds at most 2/3 of
// the sites. Those come first, and the position after them is returned.
int Partition::shrink(int begin, int end, Side side) {
    const int count = end - begin;
    while (3 * int64_t(end - begin) > 2 * int64_t(count)) {
        if (side.low == side.high) {
            sort_coincident(begin, end);
            return begin + count / 2;
        }
        host.tick(end - begin);
        double cut = 0.5 * (side.low + side.high);
        auto is_low = [&](int site) {
            return position(site, side.axis) < cut || position(site, side.axis) == side.low;
        };
        auto first = order.begin() + begin;
        auto last = order.begin() + end;
        bool is_low_fuller = 2 * std::count_if(first, last, is_low) >= end - begin;
        auto rest = std::partition(first, last, [&](int site) { return is_low(site) == is_low_fuller; });
        end = int(rest - order.begin());
        side = longest_side(begin, end);
    }
    return end;
}

}  // namespace annstore
