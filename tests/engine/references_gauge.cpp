// A caller's convex body, tabulated as docs/format.md says.
#include <numeric>

#include "references.hpp"

namespace annstore::tests {
namespace {

// With z = tolls * v, the value is the l1 norm of z, whose table is exact, or its length plus a drift.
class Body : public Reference {
public:
    Body(int dim, Random& random)
        : Reference("gauge", dim),
          side(dim == 1 ? 1 : random.one_of({2, 4, dim == 2 ? 64 : 2})),
          is_smooth(random.chance(0.5)),
          is_shared(random.chance(0.5)),
          scale(random.one_of({1.0, 1.0, 1e-14, 1e14})),
          excess(random.one_of({0.0, TOLERANCE})),
          shared_tolls(random_tolls(random)) {
        choose_weights(random);
        is_tabulated = true;
        // The Hessian of |T v| at a unit vector is at most the largest toll squared, over the least.
        auto [lightest, heaviest] = std::minmax_element(shared_tolls.begin(), shared_tolls.end());
        double curvature = is_smooth && is_shared ? square(*heaviest) / *lightest : INF;
        settings.parameters = {double(side), 1, curvature, TOLERANCE};
        Numbers table = tabulate(shared_tolls);
        if (is_shared) settings.parameters.insert(settings.parameters.end(), table.begin(), table.end());
        else settings.stored_width += dim + int(table.size());
    }

    Numbers site_at(const Numbers& place, Random& random) const override {
        Numbers site = Reference::site_at(place, random);
        if (is_shared) return site;
        Numbers tolls = random_tolls(random);
        for (const Numbers& part : {tolls, tabulate(tolls)})
            site.insert(site.end(), part.begin(), part.end());
        return site;
    }

    Quad distance(const double* input, const double* site) const override {
        const double* tolls = is_shared ? shared_tolls.data() : site + settings.dim + settings.is_weighted;
        std::vector<Quad> z = displacement(input, site);
        Quad sum = 0;
        for (size_t k = 0; k < z.size(); k++) {
            z[k] *= tolls[k];
            sum += is_smooth ? square(z[k]) : quad_abs(z[k]);
        }
        return weight(site) * (is_smooth ? quad_sqrt(sum) + DRIFT * z[0] : sum);
    }

private:
    static constexpr double DRIFT = 0.4;
    static constexpr double TOLERANCE = 1e-9;
    const int side;
    const bool is_smooth;
    const bool is_shared;
    const double scale;
    const double excess;  // of the tabulated gradients
    const Numbers shared_tolls;

    Numbers random_tolls(Random& random) const {
        double range = random.one_of({0.0, 0.3});
        Numbers tolls(settings.dim);
        for (double& toll : tolls) toll = scale * random.decades(-range, range);
        return tolls;
    }

    // In doubles, as a caller would compute it.
    Numbers gradient(const Numbers& v, const Numbers& tolls) const {
        double squares = 0;
        for (size_t k = 0; k < v.size(); k++) squares += square(tolls[k] * v[k]);
        Numbers g(v.size());
        for (size_t k = 0; k < v.size(); k++) {
            double slope = tolls[k] * v[k] / std::sqrt(squares) + (k == 0 ? DRIFT : 0);
            g[k] = tolls[k] * (is_smooth ? slope : std::copysign(1, v[k]));
        }
        return g;
    }

    // On each face, `ticks` points an axis, the first of them that many squares from the edge.
    std::vector<Numbers> grids(int ticks, double first) const {
        const int dim = settings.dim;
        std::vector<Numbers> points;
        for (int face = 0; face < 2 * dim; face++) {
            for (int index = 0; index < int(std::pow(ticks, dim - 1)); index++) {
                Numbers point(dim, face & 1 ? 1 : -1);
                int digits = index;
                for (int k = dim - 1; k >= 0; k--) {
                    if (k == face / 2) continue;
                    point[k] = 2 * (digits % ticks + first) / side - 1;
                    digits /= ticks;
                }
                points.push_back(point);
            }
        }
        return points;
    }

    Numbers tabulate(const Numbers& tolls) const {
        Numbers table;
        double floor = INF;
        for (const Numbers& centre : grids(side, 0.5)) {
            Numbers g = gradient(centre, tolls);
            for (double& slope : g) slope *= 1 + excess;
            table.insert(table.end(), g.begin(), g.end());
            double lowest = 0;
            for (size_t k = 0; k < g.size(); k++)
                lowest +=
                    g[k] * centre[k] - std::abs(g[k]) * (std::abs(centre[k]) == 1 ? 1e-9 : 1e-9 + 1.0 / side);
            floor = least(floor, greatest(lowest, 0.0));
        }
        for (const Numbers& vertex : grids(side + 1, 0)) {
            Numbers g = gradient(vertex, tolls);
            table.push_back(std::inner_product(g.begin(), g.end(), vertex.begin(), 0.0));
        }
        table.push_back(floor);
        return table;
    }
};

}  // namespace

std::unique_ptr<Reference> make_gauge_reference(int dim, Random& random) {
    return std::make_unique<Body>(least(dim, 3), random);
}

}  // namespace annstore::tests
