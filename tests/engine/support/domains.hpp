// Where sites and queries may lie, with a liking for the edges. The limits are those of docs/api.md.
#pragma once
#include "support/random.hpp"

namespace annstore::tests {

struct Domain {
    enum Shape { FLAT, POSITIVE, GLOBE };
    Shape shape;
    double smallest;  // the least magnitude other than 0
    double largest;
    bool has_zero = true;

    // A point to gather sites about, and how far they spread: a length, or a logarithm if POSITIVE.
    struct Region {
        Numbers hub;
        double spread;
    };
    Region region(int dim, Random& random) const;

    Numbers legal(Numbers point) const;
    Numbers moved(Numbers point, const Numbers& direction, double distance) const;
    // Within that distance on each axis. Some axes may stay as they are, or go to an edge.
    Numbers near(const Numbers& point, double distance, Random& random) const;
};

constexpr Domain ANYWHERE{Domain::FLAT, 1e-100, 1e100};
constexpr Domain GLOBE{Domain::GLOBE, 1e-100, 180};

}  // namespace annstore::tests
