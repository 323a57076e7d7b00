// The piece that a shape in the plane or on the sphere is cut into. docs/design.md explains shadows.
#pragma once
#include "distances/rows.hpp"
#include "numeric/vec.hpp"

namespace annstore {

// A point is an edge whose ends are the same. On the sphere the ends are longitudes and latitudes.
struct Edge {
    enum Role : uint64_t {
        MEASURED = 1,       // it is part of its shape, and so has a distance
        FIRST = 2,          // just one edge of each shape has this
        LINE = 4,           // it is part of a line. `mark` is the line's length before it
        REVERSED = 8,       // the line runs from b to a
        SHADOW = 16,        // it casts a shadow upwards, to the height `mark`
        GREAT_CIRCLE = 32,  // it is not straight in longitude and latitude
    };
    static constexpr int ROLE_BITS = 6;  // the bits above them number the polygons of a shape
    static constexpr int COLUMNS = 7;    // in a row of the file, besides a weight and a cost
    static constexpr double WHOLE = 0.5;

    Vec2 a;  // never after b, so that an edge rounds alike in both directions
    Vec2 b;
    double mark = 0;
    uint64_t role = MEASURED;
    // A long edge has several rows, each of which stands for one of 2^n equal portions. This is the middle of
    // the portion, as a fraction of the way from a to b.
    double portion = WHOLE;

    bool has(Role one) const { return role & one; }
    bool is_point() const { return a == b; }
    uint64_t polygon() const { return role >> ROLE_BITS; }
    const Vec2& start() const { return has(REVERSED) ? b : a; }

    // A damaged file may hold any number.
    static uint64_t role_of(double stored) { return uint64_t(clamped(stored, 0.0, 0x1p53)); }

    static Edge read(const Layout& layout, Site row) {
        const double* rest = row[layout.after_weight()];
        return {
            {row.coordinate(0), row.coordinate(1)}, {rest[0], rest[1]}, rest[2], role_of(rest[3]), rest[4]};
    }
    // It leaves the weight and the cost as they are.
    void write(const Layout& layout, MutableSite row) const {
        double* rest = row[layout.after_weight()];
        row.coordinate(0) = a[0];
        row.coordinate(1) = a[1];
        rest[0] = b[0];
        rest[1] = b[1];
        rest[2] = mark;
        rest[3] = double(role);
        rest[4] = portion;
    }
};

// An edge, with its ends in the space of the tree's boxes: the plane itself, or that of unit vectors.
template <int AXES>
struct Placed {
    Vec<AXES> a;
    Vec<AXES> b;
    Edge edge;
};

// How near a query comes to a piece of a site, and at which point of the piece.
template <int AXES>
struct Approach {
    double distance;
    Vec<AXES> point;

    // Of two that are as near, it keeps the first.
    void improve(const Approach& other) {
        if (other.distance < distance) *this = other;
    }
};

// A site's nearest point, in the coordinates that the site came in.
struct Contact {
    static constexpr double NOT_ON_A_LINE = INF;

    Vec3 point;
    double along = NOT_ON_A_LINE;
    double distance = 0;  // before the site's weight and cost
    Vec2 origin{};        // if that is not 0, and the query is a shape: its nearest point

    // It chooses among points that are as near, whichever is found first.
    bool operator<(const Contact& other) const {
        return along != other.along ? along < other.along : point < other.point;
    }
};

}  // namespace annstore
