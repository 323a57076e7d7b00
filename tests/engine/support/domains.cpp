#include "support/domains.hpp"

#include <algorithm>

namespace annstore::tests {

Domain::Region Domain::region(int dim, Random& random) const {
    const double lowest = std::log10(smallest);
    const double highest = std::log10(largest);
    double scale =
        random.chance(0.6) ? 1 : random.one_of({random.decades(lowest, highest), smallest * 1e3, largest});
    double share = random.chance(0.5) ? 1 : random.decades(-15, 0);
    Numbers hub = random.vector(dim);
    if (shape == GLOBE) {
        hub[0] = random.one_of({180 * hub[0], 180 * hub[0], 180.0, 0.0});
        hub[1] = random.one_of({90 * hub[1], 90 * hub[1], 90.0, -90.0, 0.0});
        return {hub, 180 * share};
    }
    if (shape == FLAT) {
        for (double& x : hub) x *= scale;
        return {legal(hub), scale * share};
    }
    bool is_mixed = random.chance(0.1);
    for (double& x : hub) x = is_mixed ? random.decades(lowest, highest) : scale * std::exp(3 * x);
    return {legal(hub), random.one_of({0.3, 3.0, 3.0, 100.0}) * share};
}

Numbers Domain::legal(Numbers point) const {
    for (size_t k = 0; k < point.size(); k++) {
        double limit = shape == GLOBE && k == 1 ? 90 : largest;
        double& x = point[k];
        x = std::clamp(x, shape == POSITIVE ? 0 : -limit, limit);
        if (std::abs(x) < smallest) x = has_zero ? 0 : smallest;
    }
    return point;
}

Numbers Domain::moved(Numbers point, const Numbers& direction, double distance) const {
    for (size_t k = 0; k < point.size(); k++) {
        double step = direction[k] * distance;
        if (shape == POSITIVE) point[k] = std::max(point[k], smallest) * std::exp(std::min(step, 700.0));
        else point[k] += step;
    }
    if (shape == GLOBE) point[0] = std::remainder(point[0], 360);
    return legal(point);
}

Numbers Domain::near(const Numbers& point, double distance, Random& random) const {
    const int dim = int(point.size());
    Numbers found = moved(point, random.vector(dim), distance);
    int axis = random.below(dim);
    if (random.chance(0.1)) found[axis] = point[axis];
    if (shape == POSITIVE && has_zero && random.chance(0.03)) found[axis] = 0;
    if (shape == GLOBE && random.chance(0.03)) return moved({found[0], -found[1]}, {1, 0}, 180);
    return found;
}

}  // namespace annstore::tests
