// A query that is a shape, as one probe. Each bound and distance is the least over its edges, and is found by
// branch and bound in their own tree. So a walk meets each piece once, however many edges the query has.
#pragma once
#include "search/piece_probes.hpp"
#include "shapes/outline.hpp"

namespace annstore::ANNSTORE_LEVEL {

template <class SurfaceKind>
class ShapeProbe {
public:
    using Surface = SurfaceKind;
    using Columns = EdgeBlock<Surface>;
    static constexpr int AXES = Surface::AXES;

    explicit ShapeProbe(const Outline<Surface>& outline) : outline(outline) {}

    double slack() const { return outline.slack; }

    Lanes square_to(const BoxLanes<AXES>& boxes) const {
        return lowest_square(boxes, [&](const EdgeProbe<Surface>& edge) { return edge.square_to(boxes); });
    }
    Lanes square_to(const Columns& columns, int j) const {
        const BoxLanes<AXES> boxes(lanes_at<AXES>(columns, Columns::A, j),
                                   lanes_at<AXES>(columns, Columns::B, j));
        return lowest_square(boxes,
                             [&](const EdgeProbe<Surface>& edge) { return edge.square_to(columns, j); });
    }

    double distance(const Columns& columns, int slot) const {
        double nearest = INF;
        for_each_near_edge(columns.placed(slot), nearest,
                           [&](const Placed<AXES>&, const Approach<AXES>& other) {
                               nearest = least(other.distance, nearest);
                           });
        return nearest;
    }
    Contact contact(const Columns& columns, int slot) const {
        const Placed<AXES> site = columns.placed(slot);
        const double nearest = distance(columns, slot);
        Contact first{{INF, INF, INF}};
        for_each_near_edge(site, nearest, [&](const Placed<AXES>& edge, const Approach<AXES>& other) {
            if (other.distance != nearest) return;
            Contact contact = Surface::contact(site, other.point);
            const Vec2 point{contact.point[0], contact.point[1]};
            const Vec3 origin =
                Surface::contact(edge, Surface::to_point(edge, Surface::place(Edge{point, point})).point)
                    .point;
            contact.origin = {origin[0], origin[1]};
            first = std::min(first, contact);
        });
        return first;
    }

private:
    using Node = typename Outline<Surface>::Node;
    const Outline<Surface>& outline;

    // Opens the nearer child first. `gap_to(box)` gives what `nearness` orders and `may_matter` judges.
    template <class GapTo, class Nearness, class MayMatter, class AtEdge>
    void descend(GapTo gap_to, Nearness nearness, MayMatter may_matter, AtEdge at_edge) const {
        constexpr int MAX_DEPTH = 64;
        struct Pending {
            decltype(gap_to(Box<AXES>())) gap;
            Node node;
        };
        auto pending = [&](const Node& node) { return Pending{gap_to(outline.box(node)), node}; };
        Pending stack[MAX_DEPTH];
        stack[0] = pending(outline.root());
        for (int size = 1; size > 0;) {
            const Pending top = stack[--size];
            if (!may_matter(top.gap)) continue;
            if (top.node.is_edge()) {
                at_edge(outline.edge(top.node), top.gap);
                continue;
            }
            const Pending first = pending(top.node.first());
            const Pending second = pending(top.node.second());
            const bool is_first_nearer = nearness(first.gap) <= nearness(second.gap);
            stack[size++] = is_first_nearer ? second : first;
            stack[size++] = is_first_nearer ? first : second;
        }
    }

    // An edge that is passed over is at least as far as its node's box, and so as far as the result.
    template <class SquareFrom>
    Lanes lowest_square(const BoxLanes<AXES>& boxes, SquareFrom square_from) const {
        Lanes lowest = splat(INF);
        descend([&](const Box<AXES>& box) { return boxes.square_to(box); },
                [](Lanes squares) { return least_lane(squares); },
                [&](Lanes squares) { return below(squares, lowest) != 0; },
                [&](const Placed<AXES>& edge, Lanes squares) {
                    lowest = least(greatest(square_from(EdgeProbe<Surface>(edge)), squares), lowest);
                });
        return lowest;
    }

    // Calls each(edge, approach) for every edge that may be within `limit` of the site's. The limit may fall.
    template <class Each>
    void for_each_near_edge(const Placed<AXES>& site, const double& limit, Each each) const {
        const Box<AXES> own = Box<AXES>::around(site.a, site.b);
        const double slacks = outline.slack + Surface::slack(site);
        auto may_matter = [&](double squares) {
            return squares <= square(Surface::length_from_above(limit) * (1 + PROBE_ERROR) + slacks);
        };
        descend([&](const Box<AXES>& box) { return own.square_to(box); },
                [](double squares) { return squares; }, may_matter,
                [&](const Placed<AXES>& edge, double) {
                    each(edge,
                         edge.edge.is_point() ? Surface::to_point(site, edge) : Surface::to_edge(site, edge));
                });
    }
};

}  // namespace annstore::ANNSTORE_LEVEL
