// The edges of a query's shape, in a binary tree of their boxes.
#pragma once
#include <algorithm>
#include <vector>

#include "shapes/edge.hpp"

namespace annstore {

template <class Surface>
class Outline {
public:
    static constexpr int AXES = Surface::AXES;

    // The edges from `begin` to `end`. The nodes are in preorder, so a node need not store its children.
    struct Node {
        size_t number;
        size_t begin;
        size_t end;

        bool is_edge() const { return end - begin == 1; }
        size_t middle() const { return (begin + end) / 2; }
        Node first() const { return {number + 1, begin, middle()}; }
        Node second() const { return {number + 2 * (middle() - begin), middle(), end}; }
    };

    double slack = 0;  // the greatest of its edges'

    // There is at least one.
    explicit Outline(const std::vector<Edge>& measured) : boxes(2 * measured.size() - 1) {
        edges.reserve(measured.size());
        for (const Edge& edge : measured) {
            edges.push_back(Surface::place(edge));
            slack = greatest(Surface::slack(edges.back()), slack);
        }
        arrange(root());
    }

    Node root() const { return {0, 0, edges.size()}; }
    const Box<AXES>& box(const Node& node) const { return boxes[node.number]; }
    const Placed<AXES>& edge(const Node& node) const { return edges[node.begin]; }

private:
    std::vector<Placed<AXES>> edges;
    std::vector<Box<AXES>> boxes;

    void arrange(const Node& node) {
        Box<AXES>& box = boxes[node.number];
        for (size_t i = node.begin; i < node.end; i++) box.include(Box<AXES>::around(edges[i].a, edges[i].b));
        if (node.is_edge()) return;
        const Vec<AXES> sides = box.high - box.low;
        const auto axis = int(std::max_element(sides.components, sides.components + AXES) - sides.components);
        auto is_before = [&](const Placed<AXES>& x, const Placed<AXES>& y) {
            return x.a[axis] + x.b[axis] < y.a[axis] + y.b[axis];
        };
        std::nth_element(&edges[node.begin], &edges[node.middle()], edges.data() + node.end, is_before);
        arrange(node.first());
        arrange(node.second());
    }
};

}  // namespace annstore
