#include "construct/site_tree.hpp"

#include <numeric>

#include "construct/packing.hpp"

namespace annstore {
namespace {

struct SiteNode {
    int begin, end;
    int child[2] = {-1, -1};
    bool is_shrink = false, is_one_site = false, starts_record = false;
};

// The more dimensions, the more leaves a query opens and the less a small one saves; but a leaf's
// planes should stay in the processor's nearest cache.
int leaf_size_for(const Metric& metric) {
    if (metric.dim <= 4) return metric.width <= 4 ? 64 : 32;
    return metric.width <= 48 ? 128 : metric.width <= 256 ? 64 : 32;
}

// Chooses the tree's shape. Every step leaves at most 4/5 of a node's sites in either child.
class Partitioner {
public:
    std::vector<SiteNode> nodes;
    std::vector<int> order;
    std::vector<double> positions;

    Partitioner(const Metric& metric, Host& host, const int64_t* ids, const double* rows, int count)
        : order(count),
          positions(size_t(count) * metric.position_width),
          metric(metric),
          host(host),
          ids(ids),
          rows(rows),
          axes(metric.position_width),
          leaf_size(leaf_size_for(metric)),
          keyed(count) {
        std::iota(order.begin(), order.end(), 0);
        for (int i = 0; i < count; i++) metric.position(row(i), &positions[size_t(i) * axes]);
    }

    int divide(int begin, int end, bool is_sorted = false) {
        int at = int(nodes.size());
        nodes.push_back({begin, end});
        if (end - begin <= leaf_size) return at;
        host.tick(end - begin);
        Side side = is_sorted ? Side{} : longest_side(begin, end, true);
        int middle = begin + whole_leaves((end - begin) / 2, end - begin);
        if (side.low == side.high) {
            if (!is_sorted) sort_coincident(begin, end);
            is_sorted = true;
            nodes[at].is_one_site =
                std::equal(row(order[begin]), row(order[begin]) + metric.stored, row(order[end - 1]));
        } else if (!split_fairly(begin, middle, end, side)) {
            middle = shrink(begin, end, side);
            nodes[at].is_shrink = true;
        }
        int first = divide(begin, middle, is_sorted), second = divide(middle, end, is_sorted);
        nodes[at].child[0] = first, nodes[at].child[1] = second;
        return at;
    }

    // The site nearest the middle of a range's box.
    int central_site(int begin, int end) const {
        double low[MAX_DIM], high[MAX_DIM], best = INF;
        bound(begin, end, low, high);
        int found = order[begin];
        for (int i = begin; i < end; i++) {
            double sum = 0;
            for (int k = 0; k < axes; k++)
                sum += std::pow(position(order[i], k) - 0.5 * (low[k] + high[k]), 2);
            if (sum < best) best = sum, found = order[i];
        }
        return found;
    }

    const double* row(int site) const { return rows + size_t(site) * metric.width; }

private:
    struct Side {
        int axis;
        double low, high;
    };
    const Metric& metric;
    Host& host;
    const int64_t* ids;
    const double* rows;
    const int axes, leaf_size;
    std::vector<uint64_t> keyed;

    double position(int site, int axis) const { return positions[size_t(site) * axes + axis]; }

    void bound(int begin, int end, double* __restrict low, double* __restrict high) const {
        auto sweep = [&](double* lows, double* highs, int count) {
            std::fill_n(lows, count, INF), std::fill_n(highs, count, -INF);
            for (int i = begin; i < end; i++) {
                const double* point = &positions[size_t(order[i]) * count];
                for (int k = 0; k < count; k++)
                    lows[k] = least(lows[k], point[k]), highs[k] = greatest(highs[k], point[k]);
            }
        };
        if (axes > MAX_CELL_DIM) return sweep(low, high, axes);
        with_dim(axes, [&](auto known) { sweep(low, high, known()); });
    }

    // In many dimensions a box's sides are set by outliers. Among those at least half as long as the
    // longest, which keeps boxes fat, this finds the one along which a sample varies most.
    int most_varied(int begin, int end, const double* low, const double* high, int longest) const {
        double sums[MAX_DIM] = {}, squares[MAX_DIM] = {}, count = 0, best = 0;
        for (int i = begin; i < end; i += 1 + (end - begin) / 512, count++) {
            for (int k = 0; k < axes; k++) {
                double x = position(order[i], k) - low[k];
                sums[k] += x, squares[k] += x * x;
            }
        }
        int axis = longest;
        for (int k = 0; k < axes; k++) {
            double variation = squares[k] - sums[k] * sums[k] / count;
            if (variation > best && 2 * (high[k] - low[k]) >= high[longest] - low[longest])
                best = variation, axis = k;
        }
        return axis;
    }

    Side longest_side(int begin, int end, bool is_split = false) const {
        double low[MAX_DIM], high[MAX_DIM];
        low[0] = high[0] = 0;
        bound(begin, end, low, high);
        int axis = 0;
        for (int k = 1; k < axes; k++)
            if (high[k] - low[k] > high[axis] - low[axis]) axis = k;
        if (axes > 4 && is_split) axis = most_varied(begin, end, low, high, axis);
        return {axis, low[axis], high[axis]};
    }

    // A count near this one that fills its leaves.
    int whole_leaves(int count, int total) const {
        return clamped((count + leaf_size / 2) / leaf_size, 1, (total - 1) / leaf_size) * leaf_size;
    }

    // Copies of one site end up together and in order of id, where a search can skip most of them.
    void sort_coincident(int begin, int end) {
        std::sort(order.begin() + begin, order.begin() + end, [&](int a, int b) {
            auto [x, y] = std::mismatch(row(a), row(a) + metric.stored, row(b));
            return x != row(a) + metric.stored ? *x < *y : ids[a] < ids[b];
        });
    }

    // Cuts the side as near the median as leaves an eighth of it to each box. Fails if that is lopsided.
    // Positions are rounded to 32 bits and counted into bins, so that only the median's bin needs sorting.
    // Rounding can misplace a site only in the tree: the nodes' bounds come from the sites themselves.
    bool split_fairly(int begin, int& middle, int end, Side side) {
        constexpr int BINS = 256, BIN_SHIFT = 56;
        int count = end - begin, starts[BINS + 1] = {}, *sites = &order[begin];
        double scale = least(UINT32_MAX / (side.high - side.low), 1e300);
        for (int i = 0; i < count; i++) {
            uint64_t rounded =
                least<int64_t>(int64_t((position(sites[i], side.axis) - side.low) * scale), UINT32_MAX);
            keyed[i] = rounded << 32 | uint32_t(sites[i]);
            starts[(keyed[i] >> BIN_SHIFT) + 1]++;
        }
        std::partial_sum(starts, starts + BINS + 1, starts);
        int rank = whole_leaves(clamped(count / 2, starts[BINS / 8], starts[BINS - BINS / 8]), count);
        if (count > 2 * leaf_size && 5 * int64_t(least(rank, count - rank)) < count) return false;

        uint64_t bin = std::upper_bound(starts, starts + BINS, rank) - starts - 1;
        int low = 0, high = count - 1, tied = 0;
        for (int i = 0; i < count; i++) {
            uint64_t key = keyed[i];
            sites[low] = sites[high] = int(uint32_t(key)), keyed[tied] = key;
            low += key >> BIN_SHIFT < bin, high -= key >> BIN_SHIFT > bin, tied += key >> BIN_SHIFT == bin;
        }
        std::nth_element(keyed.begin(), keyed.begin() + (rank - low), keyed.begin() + tied);
        for (int i = 0; i < tied; i++) sites[low + i] = int(uint32_t(keyed[i]));
        middle = begin + rank;
        return true;
    }

    // The centroid shrink: halve the box, following the fuller half, until it holds at most 2/3 of
    // the sites. Those come first, and the position after them is returned.
    int shrink(int begin, int end, Side side) {
        int count = end - begin;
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
            auto first = order.begin() + begin, last = order.begin() + end;
            bool follow_low = 2 * std::count_if(first, last, is_low) >= end - begin;
            end = int(std::partition(first, last, [&](int site) { return is_low(site) == follow_low; }) -
                      order.begin());
            side = longest_side(begin, end);
        }
        return end;
    }
};

void lower_floors(const Metric& metric, std::vector<double>& summary, const double* floors) {
    if (summary.empty()) summary.assign(metric.summary_width(), INF);
    for (int k = 0; k < metric.floor_width; k++) summary[k] = least(summary[k], floors[k]);
}

// Writes a binary tree's records, children first.
struct TreeWriter {
    const Metric& metric;
    std::vector<SiteNode>& nodes;
    Records& out;
    std::function<Subtree(const SiteNode&)> write_leaf;
    std::function<const double*(const SiteNode&)> central_row;

    Subtree write_all() {
        mark_records(nodes, 0, FANOUT);
        return write(nodes[0]);
    }

    Subtree write(const SiteNode& node) {
        Subtree whole;
        if (node.child[0] < 0) {
            whole = write_leaf(node);
        } else {
            TreeBranchRecord branch;
            int codes = 0;
            gather(node, 0, branch, codes, whole);
            if (node.is_one_site) branch.twin.assign(central_row(node), central_row(node) + metric.width);
            whole.least_id = *std::min_element(branch.least_ids.begin(), branch.least_ids.end());
            whole.root = out.add(branch, shape_of(metric));
        }
        if (metric.anchored) std::copy_n(central_row(node), metric.width, &whole.summary[metric.floor_width]);
        return whole;
    }

    void gather(const SiteNode& node, int depth, TreeBranchRecord& branch, int& codes, Subtree& whole) {
        bool is_exit = node.child[0] < 0 || (depth && node.starts_record);
        uint64_t code = is_exit ? branch.EXIT : node.is_shrink ? branch.SHRINK : branch.SPLIT;
        branch.shape |= code << 2 * codes++;
        if (!is_exit) {
            whole.shrinks += node.is_shrink;
            for (int child : node.child) gather(nodes[child], depth + 1, branch, codes, whole);
            return;
        }
        Subtree part = write(node);
        branch.children.push_back(part.root);
        branch.least_ids.push_back(part.least_id);
        branch.summaries.insert(branch.summaries.end(), part.summary.begin(), part.summary.end());
        lower_floors(metric, whole.summary, part.summary.data());
        whole.depth = greatest(whole.depth, depth + part.depth);
        whole.leaves += part.leaves, whole.shrinks += part.shrinks;
    }
};

int halve(std::vector<SiteNode>& nodes, int begin, int end) {
    int at = int(nodes.size());
    nodes.push_back({begin, end});
    if (end - begin == 1) return at;
    int first = halve(nodes, begin, (begin + end) / 2), second = halve(nodes, (begin + end) / 2, end);
    nodes[at].child[0] = first, nodes[at].child[1] = second;
    return at;
}

}  // namespace

Subtree build_site_tree(const Metric& metric, Host& host, const int64_t* ids, const double* rows, int count,
                        Records& out, int64_t* leaf_of) {
    Partitioner parts(metric, host, ids, rows, count);
    parts.divide(0, count);
    LeafRecord leaf;
    std::vector<double> floors(metric.floor_width);
    auto write_leaf = [&](const SiteNode& node) {
        Subtree whole;
        leaf.ids.clear(), leaf.rows.resize(size_t(node.end - node.begin) * metric.width);
        for (int i = node.begin; i < node.end; i++) {
            const double* row = parts.row(parts.order[i]);
            copy_numbers(row, metric.width, &leaf.rows[leaf.ids.size() * metric.width]);
            leaf.ids.push_back(ids[parts.order[i]]);
            metric.floors(row, floors.data());
            lower_floors(metric, whole.summary, floors.data());
        }
        whole.root = out.add(TREE_LEAF, leaf, shape_of(metric));
        whole.least_id = *std::min_element(leaf.ids.begin(), leaf.ids.end());
        whole.leaves = 1;
        for (int i = node.begin; i < node.end; i++) leaf_of[parts.order[i]] = whole.root;
        return whole;
    };
    auto central_row = [&](const SiteNode& node) {
        return parts.row(parts.central_site(node.begin, node.end));
    };
    return TreeWriter{metric, parts.nodes, out, write_leaf, central_row}.write_all();
}

Subtree join_site_trees(const Metric& metric, const std::vector<Subtree>& regions, Records& out) {
    std::vector<SiteNode> nodes;
    halve(nodes, 0, int(regions.size()));
    auto region = [&](const SiteNode& node) { return regions[node.begin]; };
    auto central_row = [&](const SiteNode& node) {
        return regions[(node.begin + node.end) / 2].summary.data() + metric.floor_width;
    };
    return TreeWriter{metric, nodes, out, region, central_row}.write_all();
}

}  // namespace annstore
