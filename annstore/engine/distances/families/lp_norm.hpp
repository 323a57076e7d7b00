// The l_p norm of one vector, and a cheap bound on it for lanes of them.
#pragma once
#include <algorithm>
#include <cmath>

#include "numeric/lanes.hpp"
#include "numeric/powers.hpp"
#include "numeric/rounding.hpp"

namespace annstore::ANNSTORE_LEVEL {

// p, if it is whole and small enough to multiply out, and otherwise 0.
inline int whole_exponent(double p) {
    constexpr int MAX_WHOLE = 8;
    return p <= MAX_WHOLE && p == std::floor(p) ? int(p) : 0;
}

// The library's norm takes 1 step for a difference, 1 for its ratio, 2 for its power and dim for the
// sum; 8 for the root, whose rounded exponent multiplies a logarithm of at most 6; and 2 products.
inline int norm_steps(int dim) { return dim + 14; }

class LpNorm {
public:
    const int dimension;
    const double p;
    const int whole_p = whole_exponent(p);
    // The least ratio of this norm to the l1 norm (if p < 2) or to the l2 norm.
    const double least_ratio = std::pow(dimension, 1 / p - (p < 2 ? 1 : 0.5));
    // Relative to a squared norm. The key takes twice the norm's steps and 1. The bound takes 2 dim + 1
    // for a squared sum, 29 for the squared least_ratio, and 5 for products and this margin.
    const double filter_error = rounding(2 * norm_steps(dimension) + 2 * dimension + 36);

    LpNorm(int dimension, double p) : dimension(dimension), p(p) {}

    int longest_axis(const double* v) const {
        auto is_shorter = [](double a, double b) { return std::abs(a) < std::abs(b); };
        return int(std::max_element(v, v + dimension, is_shorter) - v);
    }

    // x to the power p - less.
    template <class T>
    T power_less(T x, int less) const {
        if (!whole_p) return power_of(x, p - less);
        T product = T{} + 1;
        for (int i = less; i < whole_p; i++) product *= x;
        return product;
    }

    // Dividing by the longest side keeps every power in range, whatever p is.
    double norm(const double* v) const {
        double longest = std::abs(v[longest_axis(v)]);
        if (p == INF || longest == 0) return longest;
        double sum = 0;
        if (p == 1) {
            for (int k = 0; k < dimension; k++) sum += std::abs(v[k]);
            return sum;
        }
        for (int k = 0; k < dimension; k++) sum += power_less(std::abs(v[k]) / longest, 0);
        return longest * std::pow(sum, 1 / p);
    }

    // From the two neighbouring norms that need no powers.
    template <class Axes, class Side>
    Lanes squared_norm_from_below(Axes axes, Side side) const {
        Lanes sum = side(0);
        Lanes squares = square(sum);
        Lanes longest = sum;
        for (int k = 1; k < axes; k++) {
            Lanes length = side(k);
            sum += length;
            squares += square(length);
            longest = greatest(longest, length);
        }
        Lanes smaller_norm = p < 2 ? squares : square(longest);
        Lanes larger_norm = p < 2 ? square(sum) : squares;
        return greatest(smaller_norm, larger_norm * square(least_ratio)) * (1 - filter_error);
    }
};

}  // namespace annstore::ANNSTORE_LEVEL
