#include "construct/site_tree/record_roots.hpp"

namespace annstore {
namespace {

// A record costs one for each leaf beneath it, and this much for its own space.
constexpr int COST_OF_A_RECORD = 6;

// The least cost of a subtree, for each number of children that it gives to the record above it. With one
// child it is a leaf, or starts a record.
struct BestCuts {
    int leaves = 1;
    int own_children = 0;  // of the record that it would start
    int64_t cost[FANOUT + 1] = {};
    uint8_t from_first[FANOUT + 1] = {};  // how many of those children come from its first child

    int most_children() const { return least(leaves, FANOUT); }
};

BestCuts cuts_of_both(const BestCuts& first, const BestCuts& second) {
    BestCuts both{first.leaves + second.leaves, 2};
    for (int children = 2; children <= both.most_children(); children++) {
        both.cost[children] = INT64_MAX;
        const int most = least(first.most_children(), children - 1);
        for (int own = greatest(1, children - second.most_children()); own <= most; own++) {
            const int64_t cost = first.cost[own] + second.cost[children - own];
            if (cost < both.cost[children]) both.from_first[children] = uint8_t(own);
            both.cost[children] = least(cost, both.cost[children]);
        }
        if (both.cost[children] < both.cost[both.own_children]) both.own_children = children;
    }
    both.cost[1] = both.cost[both.own_children] + both.leaves + COST_OF_A_RECORD;
    return both;
}

}  // namespace

void choose_record_roots(std::vector<SiteNode>& nodes) {
    std::vector<BestCuts> best(nodes.size());
    for (size_t at = nodes.size(); at--;) {
        const int* child = nodes[at].child;
        assert(nodes[at].is_leaf() || size_t(least(child[0], child[1])) > at);
        if (!nodes[at].is_leaf()) best[at] = cuts_of_both(best[child[0]], best[child[1]]);
    }
    std::vector<int> given(nodes.size(), 1);  // the children that each gives to the record above it
    for (size_t at = 0; at < nodes.size(); at++) {
        SiteNode& node = nodes[at];
        if (node.is_leaf()) continue;
        node.starts_record = given[at] == 1;
        const int children = node.starts_record ? best[at].own_children : given[at];
        given[node.child[0]] = best[at].from_first[children];
        given[node.child[1]] = children - given[node.child[0]];
    }
}

}  // namespace annstore
