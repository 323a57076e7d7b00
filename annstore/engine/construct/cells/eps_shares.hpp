// The one place where a diagram's 1 + eps is divided.
//
// Up to three stages drop sites, one after another, so their factors multiply:
//     (the walk for candidates) * (the inner clusters) * (a leaf) <= 1 + eps.
// That holds because a stage gets its factor only from `take`, which divides what is left by it, and a
// leaf gets only what is left. The few roundings here fall within the 1e-9 that the promise allows.
#pragma once
#include <cmath>

#include "numeric/scalars.hpp"

namespace annstore {

class EpsShares {
public:
    explicit EpsShares(double eps) : eps_left(eps) {}

    // Each returns the factor that its stage may spend. A stage that is not run takes nothing.
    [[nodiscard]] double take_for_walk() { return take(std::cbrt(1 + eps_left)); }
    [[nodiscard]] double take_for_inner_clusters() { return take(square_root(1 + eps_left)); }

    // A leaf may spend 1 + this. Convexification needs no share of its own: planes serve the far sites and
    // witnesses the near ones, so no site is dropped by both, and each of the two may spend all of it.
    double eps_of_leaves() const { return eps_left; }

    // If so, no leaf is exact, even one that drops nothing itself.
    bool is_any_taken() const { return has_given; }

private:
    double eps_left;
    bool has_given = false;

    // The factor is a root of 1 + eps_left, so it is never more than there is.
    double take(double factor) {
        if (factor > 1) eps_left = greatest((1 + eps_left) / factor - 1, 0.0);
        has_given |= factor > 1;
        return factor;
    }
};

}  // namespace annstore
