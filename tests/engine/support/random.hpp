// Seeded choices. They do not depend on the standard library's distributions, which differ between systems.
#pragma once
#include <cmath>
#include <initializer_list>
#include <random>
#include <vector>

namespace annstore::tests {

using Numbers = std::vector<double>;

class Random {
public:
    explicit Random(uint64_t seed) : bits(seed) {}

    int below(int count) { return int(bits() % count); }
    double between(double low, double high) { return low + (high - low) * (double(bits() >> 11) * 0x1p-53); }
    bool chance(double share) { return between(0, 1) < share; }
    double decades(double low, double high) { return std::pow(10, between(low, high)); }

    template <class T>
    T one_of(std::initializer_list<T> choices) {
        return choices.begin()[below(int(choices.size()))];
    }

    // In the cube from -1 to 1.
    Numbers vector(int dim) {
        Numbers v(dim);
        for (double& x : v) x = between(-1, 1);
        return v;
    }

private:
    std::mt19937_64 bits;
};

}  // namespace annstore::tests
