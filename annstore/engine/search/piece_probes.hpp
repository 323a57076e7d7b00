// A query, as a walk sees it. A probe bounds its length to boxes and to pieces from below, a vector at a
// time, and measures the pieces that pass. A bound may be too high by the slack of the probe and of the
// piece, and by PROBE_ERROR.
#pragma once
#include "numeric/lanes.hpp"
#include "shapes/blocks.hpp"

namespace annstore::ANNSTORE_LEVEL {

// Relative to a length: 16 steps in its bound, 12 in the distance, and 20 to compare the two through a
// weight, a cost and a series.
constexpr double PROBE_ERROR = rounding(48);

template <int N, class Columns>
inline Vec<N, Lanes> lanes_at(const Columns& columns, int first, int j) {
    return make_vec<N>([&](int k) { return load(columns.column(first + k) + j); });
}

inline Lanes at_least_zero(Lanes x) { return greatest(x, Lanes{}); }

// For bounds only. The margins count the steps of `dot`, and this takes no more.
template <int N>
inline Lanes fused_dot(const Vec<N, Lanes>& a, const Vec<N, Lanes>& b) {
    Lanes sum = a[0] * b[0];
    for (int k = 1; k < N; k++) sum = multiply_add(a[k], b[k], sum);
    return sum;
}
template <int N>
inline Lanes fused_square(const Vec<N, Lanes>& a) {
    return fused_dot(a, a);
}

template <int N>
inline Vec<N, Lanes> splat(const Vec<N>& vector) {
    return make_vec<N>([&](int k) { return splat(vector[k]); });
}

template <int N>
struct BoxLanes {
    Vec<N, Lanes> low;
    Vec<N, Lanes> negated_high;

    // Those of the children from j on.
    BoxLanes(const double* summaries, const BoxField& field, int j) {
        for (int k = 0; k < N; k++) {
            low[k] = load(summaries + ptrdiff_t(field.lows.first + k) * FANOUT + j);
            negated_high[k] = load(summaries + ptrdiff_t(field.negated_highs.first + k) * FANOUT + j);
        }
    }

    // Those around some edges.
    BoxLanes(const Vec<N, Lanes>& a, const Vec<N, Lanes>& b) {
        for (int k = 0; k < N; k++) {
            low[k] = least(a[k], b[k]);
            negated_high[k] = -greatest(a[k], b[k]);
        }
    }

    // Along each axis. It is negative where they overlap.
    Vec<N, Lanes> gaps_to(const Box<N>& box) const {
        return make_vec<N>(
            [&](int k) { return greatest(low[k] - box.high[k], negated_high[k] + box.low[k]); });
    }
    Lanes square_to(const Box<N>& box) const {
        const Vec<N, Lanes> gaps = gaps_to(box);
        return fused_square(make_vec<N>([&](int k) { return at_least_zero(gaps[k]); }));
    }
    uint64_t meet(const Box<N>& box) const {
        const Vec<N, Lanes> gaps = gaps_to(box);
        Lanes widest = gaps[0];
        for (int k = 1; k < N; k++) widest = greatest(gaps[k], widest);
        return at_most(widest, Lanes{});
    }
};

template <int N>
inline Lanes square_to_segment(const Vec<N, Lanes>& point, const Vec<N, Lanes>& a, const Vec<N, Lanes>& b,
                               Lanes inverse_square) {
    const Vec<N, Lanes> offset = point - a;
    const Vec<N, Lanes> way = b - a;
    const Lanes fraction = least(at_least_zero(fused_dot(offset, way) * inverse_square), splat(1.0));
    return fused_square(make_vec<N>([&](int k) { return multiply_add(way[k], -fraction, offset[k]); }));
}

template <class SurfaceKind>
struct PointProbe {
    using Surface = SurfaceKind;
    using Columns = EdgeBlock<Surface>;
    static constexpr int AXES = Surface::AXES;

    Placed<AXES> query;

    // It covers the sites of an index of points, whose boxes have none of their own.
    double slack() const { return Surface::slack(query); }
    Lanes square_to(const BoxLanes<AXES>& boxes) const { return boxes.square_to({query.a, query.a}); }
    Lanes square_to(const Columns& columns, int j) const {
        return square_to_segment(splat(query.a), lanes_at<AXES>(columns, Columns::A, j),
                                 lanes_at<AXES>(columns, Columns::B, j),
                                 load(columns.column(Columns::INVERSE_SQUARE) + j));
    }
    // The filter has just read the edge's places. Its other columns may be far from the processor.
    double distance(const Columns& columns, int slot) const {
        auto place = [&](int first) { return columns.template vector_at<AXES>(first, slot); };
        const double by_places = Surface::approach(place(Columns::A), place(Columns::B), query.a).distance;
        return by_places > Surface::TOUCHING_RANGE ? by_places
                                                   : Surface::to_point(columns.placed(slot), query).distance;
    }
    Contact contact(const Columns& columns, int slot) const {
        const Placed<AXES> site = columns.placed(slot);
        Contact contact = Surface::contact(site, Surface::to_point(site, query).point);
        contact.origin = query.edge.a;
        return contact;
    }
};

// The bounds from one edge of a ShapeProbe. Each of two things lies within a ball about its middle, so
// neither is nearer to the other than that ball is.
template <class SurfaceKind>
class EdgeProbe {
public:
    using Surface = SurfaceKind;
    using Columns = EdgeBlock<Surface>;
    static constexpr int AXES = Surface::AXES;

    explicit EdgeProbe(const Placed<AXES>& query) : query(query) {}

    // The box of a long, slanted edge meets far more boxes than the edge does.
    Lanes square_to(const BoxLanes<AXES>& boxes) const {
        return square(at_least_zero(length_to_ball(boxes.low, boxes.negated_high * -1.0)));
    }
    Lanes square_to(const Columns& columns, int j) const {
        const Vec<AXES, Lanes> a = lanes_at<AXES>(columns, Columns::A, j);
        const Vec<AXES, Lanes> b = lanes_at<AXES>(columns, Columns::B, j);
        const Lanes from_middle =
            square_to_segment(splat(middle), a, b, load(columns.column(Columns::INVERSE_SQUARE) + j));
        return square(at_least_zero(greatest(square_root(from_middle) - radius, length_to_ball(a, b))));
    }

private:
    const double half = 0.5 * (1 + PROBE_ERROR);
    const Placed<AXES>& query;
    const Vec<AXES> middle = (query.a + query.b) * 0.5;
    const double radius = length_of(query.b - query.a) * half;
    const double inverse_square = Columns::inverse_square(query);

    Lanes length_to_ball(const Vec<AXES, Lanes>& a, const Vec<AXES, Lanes>& b) const {
        const Lanes to_centre =
            square_to_segment((a + b) * 0.5, splat(query.a), splat(query.b), splat(inverse_square));
        return square_root(to_centre) - square_root(squared_length(b - a)) * half;
    }
};

// It bounds a triangle by the rectangle that stands on its longest side.
struct MeshProbe {
    using Surface = Plane;  // whose lengths are distances too
    using Columns = TriangleBlock;
    static constexpr int AXES = 3;

    Vec3 point;

    double slack() const { return 0; }
    Lanes square_to(const BoxLanes<3>& boxes) const { return boxes.square_to({point, point}); }
    Lanes square_to(const Columns& columns, int j) const {
        const auto frame = TriangleFrame<Lanes>::read([&](int k) { return load(columns.column(k) + j); });
        const Vec<3, Lanes> offset = point - frame.origin;
        const Vec<3, Lanes> local{fused_dot(offset, frame.along), fused_dot(offset, frame.across),
                                  fused_dot(offset, frame.normal)};
        const Lanes along = at_least_zero(greatest(-local[0], local[0] - frame.length));
        const Lanes across = at_least_zero(greatest(-local[1], local[1] - frame.apex[1]));
        return fused_square<3>({local[2], across, along});
    }
    // That of Triangle::approach, to the last bit, with a side in each lane.
    double distance(const Columns& columns, int slot) const {
        const Triangle triangle = columns.triangle(slot);
        Lanes squares = splat(INF);
        for (int j = 0; j < 3; j += LANES) {
            const WordLanes sides = lane_numbers<WordLanes>() + j;
            // The sides are from corner 0 to 1, from 0 to 2, and from 1 to 2. Spare lanes repeat the second.
            auto end = [&](int side_with_corner_1, int other_corner) {
                return make_vec<3>([&](int k) {
                    return sides == side_with_corner_1 ? splat(triangle.corners[1][k])
                                                       : splat(triangle.corners[other_corner][k]);
                });
            };
            squares = least(side_approach(end(2, 0), end(0, 2), point).squared_distance, squares);
        }
        const auto frame = columns.frame(slot);
        const Vec3 local = frame.local(point);
        const double to_face[2] = {INF, square(local[2])};
        return square_root(least(to_face[frame.is_over_face(local)], least_lane(squares)));
    }
    // Rounding must not lift it off a triangle that lies flat along an axis.
    Contact contact(const Columns& columns, int slot) const {
        const Vec3 nearest = columns.triangle(slot).approach(columns.frame(slot), point).point;
        const Box<3> box = columns.triangle(slot).box();
        return {make_vec<3>([&](int k) { return clamped(nearest[k], box.low[k], box.high[k]); })};
    }
};

}  // namespace annstore::ANNSTORE_LEVEL
