// A number with more precision than a double, on every platform.
#pragma once
#include <cmath>
#include <limits>
#include <type_traits>

namespace annstore {

// The unevaluated sum of two doubles, for platforms whose long double is only a double.
class DoubleDouble {
public:
    // Each operation below errs by less than 16 u^2 = 2^-102.
    static constexpr int BITS = 102;

    DoubleDouble(double value = 0) : high(value) {}
    explicit operator double() const { return high; }

    friend DoubleDouble operator-(DoubleDouble a) { return {-a.high, -a.low}; }
    friend DoubleDouble operator-(DoubleDouble a, DoubleDouble b) { return a + -b; }

    friend DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
        DoubleDouble highs = exact_sum(a.high, b.high);
        DoubleDouble lows = exact_sum(a.low, b.low);
        DoubleDouble partial = exact_sum(highs.high, highs.low + lows.high);
        return exact_sum(partial.high, partial.low + lows.low);
    }

    friend DoubleDouble operator*(DoubleDouble a, DoubleDouble b) {
        double product = a.high * b.high;
        double lost = std::fma(a.high, b.high, -product);
        return exact_sum(product, lost + (a.high * b.low + a.low * b.high));
    }

    // The quotient and the root each correct a double's result by its residual.
    friend DoubleDouble operator/(DoubleDouble a, DoubleDouble b) {
        double quotient = a.high / b.high;
        return exact_sum(quotient, (a - b * quotient).high / b.high);
    }

    friend DoubleDouble sqrt(DoubleDouble a) {
        double estimate = std::sqrt(a.high);
        return exact_sum(estimate, (a - DoubleDouble(estimate) * estimate).high / (2 * estimate));
    }

private:
    double high;
    double low = 0;

    DoubleDouble(double high, double low) : high(high), low(low) {}

    static DoubleDouble exact_sum(double a, double b) {
        double sum = a + b;
        double from_b = sum - a;
        return {sum, (a - (sum - from_b)) + (b - from_b)};
    }
};

template <class Real>
inline constexpr int BITS_OF = std::numeric_limits<Real>::digits;
template <>
inline constexpr int BITS_OF<DoubleDouble> = DoubleDouble::BITS;

using Extended = std::conditional_t<(BITS_OF<long double> >= 64), long double, DoubleDouble>;

}  // namespace annstore
