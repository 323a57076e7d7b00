// Chooses the shape of the site tree. Nothing here affects an answer: nodes' bounds come from the
// sites themselves.
#pragma once
#include "base/host.hpp"
#include "distances/geometry.hpp"

namespace annstore {

// A node over a range of the sites, in the partition's order.
struct SiteNode {
    int begin;
    int end;
    int child[2] = {-1, -1};
    bool is_shrink = false;
    bool is_one_site = false;  // all its sites are twins
    bool starts_record = false;

    bool is_leaf() const { return child[0] < 0; }
};

// The order of sites at one place. Copies end up together and in order of id, where a search can skip most.
inline bool is_before_in_leaves(Site a, int64_t a_id, Site b, int64_t b_id, int stored_width) {
    auto [own, other] = std::mismatch(a.numbers, a.numbers + stored_width, b.numbers);
    return own != a.numbers + stored_width ? *own < *other : a_id < b_id;
}

// Every step leaves at most 4/5 of a node's sites in either child, so the tree is shallow.
class Partition {
public:
    std::vector<SiteNode> nodes;  // the root is first
    std::vector<int> order;

    Partition(const Geometry& geometry, Host& host, const int64_t* ids, SiteTable sites, int count);

    // The site nearest the middle of a node's box.
    Site central_site(const SiteNode& node);

private:
    struct Side {
        int axis;
        double low;
        double high;
    };
    static constexpr int BINS = 256;

    Host& host;
    const int64_t* ids;
    const SiteTable sites;
    const Layout& layout;
    const int axes;
    const int leaf_size;
    std::vector<double> positions;
    // Scratch space, kept off the stack of `divide`, which calls itself.
    std::vector<uint64_t> keyed;
    std::vector<double> low;
    std::vector<double> high;
    std::vector<int> bin_starts;

    double position(int site, int axis) const { return positions[size_t(site) * axes + axis]; }
    int divide(int begin, int end, bool is_sorted);
    void find_box(int begin, int end);
    Side longest_side(int begin, int end);
    Side side_to_split(int begin, int end);
    int whole_leaves(int count, int total) const;
    void sort_coincident(int begin, int end);
    bool order_if_twins(int begin, int end);
    int split_fairly(int begin, int end, Side side);
    int shrink(int begin, int end, Side side);
};

}  // namespace annstore
