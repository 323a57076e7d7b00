#include "references.hpp"

namespace annstore::tests {
namespace {

class Norm : public Reference {
public:
    Norm(const std::string& family, int dim, Random& random) : Reference(family, dim) {
        choose_weights(random);
        if (family != "minkowski") return;
        p = random.one_of({1.0, 1.0001, 1.3, 2.5, 3.0, 8.0, 40.0, 4000.0, INF});
        settings.parameters = {p};
    }

    Quad distance(const double* input, const double* site) const override {
        std::vector<Quad> v = sides(input, site);
        Quad longest = 0;
        for (Quad x : v) longest = greatest(longest, quad_abs(x));
        if (p == INF || longest == 0) return weight(site) * longest;
        Quad sum = 0;
        for (Quad x : v) sum += p == 2 ? square(x / longest) : quad_pow(quad_abs(x) / longest, p);
        Quad norm = longest * (p == 2 ? quad_sqrt(sum) : quad_pow(sum, 1 / Quad(p)));
        return weight(site) * (is_square ? square(norm) : norm);
    }

protected:
    double p = 2;
    bool is_square = settings.family == "sqeuclidean";

    virtual std::vector<Quad> sides(const double* input, const double* site) const {
        return displacement(input, site);
    }
};

// Remainders are exact, and a Quad holds the difference of two unless one is too small to matter.
class Wrapped : public Norm {
public:
    Wrapped(int dim, Random& random) : Norm("periodic", dim, random), periods(dim) {
        is_scaling = false;
        p = random.one_of({2.0, 2.0, 2.0, 1.0, 1.3, 3.0, INF});
        is_square = p == 2 && random.chance(0.4);
        scale = random.chance(0.7) ? 1 : random.decades(-95, 99);
        for (double& period : periods)
            period = scale * random.one_of({0.0, 1.0, 1.0, random.between(0.5, 2), random.between(0.5, 2)});
        settings.parameters = {p, double(is_square)};
        settings.parameters.insert(settings.parameters.end(), periods.begin(), periods.end());
    }

    // The hub may be on a seam of the places, or on one of the usual box, or many periods away.
    Domain::Region region(Random& random) const override {
        Numbers hub = periods;
        for (double& x : hub)
            x *= random.one_of({0.0, 0.5, 0.5, -0.5, 1.0, random.between(-1, 1), random.between(0, 9)});
        return {hub, scale * random.one_of({1.0, 0.3, random.decades(-3, 0), random.decades(-15, 0)})};
    }

    // Half a period away, two images of a site are equally near.
    Numbers query_place(Numbers place, Random& random) const override {
        if (random.chance(0.4))
            for (size_t k = 0; k < place.size(); k++) place[k] += random.chance(0.8) ? periods[k] / 2 : 0;
        return place;
    }

private:
    Numbers periods;
    double scale = 1;

    std::vector<Quad> sides(const double* input, const double* site) const override {
        std::vector<Quad> v = displacement(input, site);
        for (size_t k = 0; k < v.size(); k++) {
            if (periods[k] == 0) continue;
            const Quad apart =
                quad_abs(Quad(std::remainder(input[k], periods[k])) - std::remainder(site[k], periods[k]));
            v[k] = least(apart, periods[k] - apart);
        }
        return v;
    }
};

class Costed : public Reference {
public:
    Costed(std::unique_ptr<Reference> given, double typical, Random& random)
        : Reference("", 0),
          plain(std::move(given)),
          base(typical * random.one_of({0.0, 0.0, 0.0, 1.0, random.decades(0, 20)})),
          spread(typical *
                 random.one_of({0.1, 0.1, 1.0, 0.0, random.decades(-20, 0), random.decades(-200, 30)})) {
        Reference::operator=(*plain);
        settings.has_costs = true;
        settings.stored_width++;
    }

    Numbers site_at(const Numbers& place, Random& random) const override {
        Numbers site = plain->site_at(place, random);
        site.push_back(least(base + spread * greatest(random.between(-0.2, 1), 0.0), 1e100));
        return site;
    }
    Numbers query_place(Numbers place, Random& random) const override {
        return plain->query_place(place, random);
    }
    Numbers input_at(const Numbers& place) const override { return plain->input_at(place); }
    Quad distance(const double* input, const double* site) const override {
        return plain->distance(input, site) + site[settings.stored_width - 1];
    }
    // A table's bound may reach the true sum by rounding.
    Quad allowance(const double* input, const double* site) const override {
        return plain->allowance(input, site) + (is_tabulated ? steps(1) * distance(input, site) : 0);
    }

private:
    const std::unique_ptr<Reference> plain;
    const double base;
    const double spread;
};

// A divergence that has one term for each axis.
class SumOfTerms : public Reference {
public:
    SumOfTerms(const std::string& family, int dim) : Reference(family, dim) { is_scaling = false; }

    Quad distance(const double* input, const double* site) const override {
        Quad sum = 0;
        for (int k = 0; k < settings.dim; k++)
            sum += is_reverse ? term(site[k], input[k]) : term(input[k], site[k]);
        return sum;
    }

protected:
    bool is_reverse = false;

    virtual Quad term(Quad a, Quad b) const = 0;
};

class Divergence : public SumOfTerms {
public:
    Divergence(const std::string& family, int dim, bool is_kl, bool reverses)
        : SumOfTerms(family, dim), is_kl(is_kl) {
        is_reverse = reverses;
        domain = {Domain::POSITIVE, is_kl ? 1e-250 : 1e-100, 1e100, is_kl};
    }

private:
    const bool is_kl;

    // a / b - log(a / b) - 1
    static Quad burg(Quad a, Quad b) {
        Quad x = (a - b) / b;
        return x - (x > -0.5 ? quad_log1p(x) : quad_log(a / b));
    }

    Quad term(Quad a, Quad b) const override {
        if (!is_kl) return burg(a, b);
        if (a == 0) return b;
        return b == 0 ? Quad(INF) : a * burg(b, a);
    }
};

class Beta : public SumOfTerms {
public:
    Beta(int dim, Random& random)
        : SumOfTerms("beta", dim),
          beta(random.one_of({0.5, 1.5, 1.5, 2.0, -1.0, 3.0, random.between(-3, 4), random.between(0, 1),
                              random.one_of({1e-9, -1e-6, 1 - 1e-12, 1 + 1e-7, -32.0, 32.0})})) {
        is_reverse = random.chance(0.4);
        const double decades = std::floor(least(100.0, 125 / (greatest(beta, 1.0) - least(beta, 0.0))));
        domain = {Domain::POSITIVE, std::pow(10, -decades), std::pow(10, decades), beta > 0};
        settings.parameters = {beta, double(is_reverse), domain.smallest};
    }

private:
    const double beta;

    // Near a = b, the binomial series of (a / b)^beta from its third term on.
    Quad term(Quad a, Quad b) const override {
        const Quad p = beta;
        if (a == 0) return quad_pow(b, p) / p;
        if (b == 0) return p > 1 ? quad_pow(a, p) / (p * (p - 1)) : Quad(INF);
        const Quad x = (a - b) / b;
        if (quad_abs(x) > 1e-3) return quad_pow(b, p) * (quad_pow(a / b, p) - 1 - p * x) / (p * (p - 1));
        Quad sum = 0;
        Quad next = x * x / 2;
        for (int n = 2; n < 14; next *= x * (p - n) / (n + 1), n++) sum += next;
        return quad_pow(b, p) * sum;
    }
};

// The generator is the sum of height * exp(x / length) + tilt * x. A tilt changes no distance, but makes
// the terms cancel. The distance is defined by the rounded samples that the caller gives.
class Generated : public Reference {
public:
    Generated(int dim, Random& random)
        : Reference("bregman", dim), is_reverse(random.chance(0.4)), tilts(dim) {
        settings.stored_width = 2 * dim + 1;
        settings.parameters = {double(is_reverse), 0, 0};
        is_scaling = false;
        covers_nodes = false;
        domain = {Domain::POSITIVE, 1e-90, 1e90, false};
        if (is_reverse) return;
        height = random.one_of({1.0, 1.0, 1e-25, 1e-315});
        length = height == 1e-25 ? 1e20 : 1;
        domain = {Domain::FLAT, 1e-100, random.one_of({3, 200}) * length};
        if (height == 1 && random.chance(0.6))
            for (double& tilt : tilts) tilt = random.one_of({-1e13, 1e13});
    }

    Numbers site_at(const Numbers& place, Random&) const override { return input_at(place); }

    Numbers input_at(const Numbers& place) const override {
        const int dim = settings.dim;
        Numbers sample(settings.stored_width);
        Quad value = 0;
        for (int k = 0; k < dim; k++) {
            Quad rise = is_reverse ? Quad(place[k]) : height * quad_exp(Quad(place[k]) / length);
            sample[k] = is_reverse ? std::log(place[k]) : place[k];
            sample[dim + k] = double(rise / length + tilts[k]);
            value += rise + Quad(tilts[k]) * place[k];
        }
        sample.back() = double(value);
        return sample;
    }

    Quad distance(const double* input, const double* site) const override {
        const double* from = is_reverse ? site : input;
        const double* base = is_reverse ? input : site;
        const int dim = settings.dim;
        Quad sum = Quad(from[2 * dim]) - base[2 * dim];
        for (int k = 0; k < dim; k++) sum -= base[dim + k] * (Quad(from[k]) - base[k]);
        return sum;
    }

    Quad allowance(const double* input, const double* site) const override {
        const double* base = is_reverse ? input : site;
        const int dim = settings.dim;
        Quad size = std::abs(input[2 * dim]) + std::abs(site[2 * dim]);
        for (int k = 0; k < dim; k++)
            size += std::abs(base[dim + k]) * (std::abs(input[k]) + std::abs(site[k]));
        return 1e-14 * size + 1e-318;
    }

private:
    const bool is_reverse;
    double height = 1;
    double length = 1;
    Numbers tilts;
};

class GreatCircle : public Reference {
public:
    GreatCircle(const std::string& family, Random& random) : Reference(family, 2) {
        choose_weights(random);
        settings.parameters = {0, family == "geographic" ? 6371.0088 : random.decades(0, 8)};
        domain = GLOBE;
        is_scaling = false;
    }

    Quad distance(const double* input, const double* site) const override {
        Quad apart = quad_abs(Quad(input[0]) - site[0]);
        Quad half_turn = least(apart, 360 - apart) / 2;
        Quad rings = cos_of_degrees(input[1]) * cos_of_degrees(site[1]);
        Quad haversine = square(sin_of_degrees((Quad(input[1]) - site[1]) / 2)) +
                         rings * square(sin_of_degrees(half_turn));
        Quad arc = 2 * quad_atan2(quad_sqrt(haversine), quad_sqrt(greatest<Quad>(1 - haversine, 0)));
        return weight(site) * settings.parameters[1] * arc;
    }
};

}  // namespace

void Reference::choose_weights(Random& random) {
    settings.is_weighted = random.chance(0.5);
    settings.stored_width += settings.is_weighted;
    middle_weight = random.one_of({0.0, 0.0, 0.0, -30.0, 30.0});
    weight_range = random.one_of({1e-15, 0.1, 0.5, 0.5, 30.0});
}

Numbers Reference::site_at(const Numbers& place, Random& random) const {
    Numbers site = place;
    double weight = random.decades(middle_weight - weight_range, middle_weight + weight_range);
    if (settings.is_weighted) site.push_back(clamped(weight, 1e-30, 1e30));
    return site;
}

std::vector<Quad> Reference::displacement(const double* input, const double* site) const {
    std::vector<Quad> v(settings.dim);
    for (int k = 0; k < settings.dim; k++) v[k] = Quad(input[k]) - site[k];
    return v;
}

std::unique_ptr<Reference> with_costs(std::unique_ptr<Reference> plain, const Domain::Region& region,
                                      Random& random) {
    const Numbers site = plain->site_at(plain->domain.near(region.hub, region.spread, random), random);
    const auto typical =
        double(plain->distance(plain->input_at(plain->domain.legal(region.hub)).data(), site.data()));
    return std::make_unique<Costed>(std::move(plain), 0 < typical && typical < INF ? typical : 1, random);
}

std::unique_ptr<Reference> make_reference(const std::string& family, int dim, Random& random) {
    if (family == "euclidean" || family == "sqeuclidean" || family == "minkowski")
        return std::make_unique<Norm>(family, dim, random);
    if (family == "periodic") return std::make_unique<Wrapped>(dim, random);
    for (const char* name : {"one-matrix", "mahalanobis", "sqmahalanobis", "diagonal", "ellipsoid"})
        if (family == name) return make_matrix_reference(family, dim, random);
    if (family == "hellinger" || family == "jensen-shannon" || family == "cosine")
        return make_mapped_reference(family, dim, random);
    if (family == "gauge") return make_gauge_reference(dim, random);
    if (family == "kl") return std::make_unique<Divergence>(family, dim, true, false);
    if (family == "reverse-kl") return std::make_unique<Divergence>(family, dim, true, true);
    if (family == "itakura-saito") return std::make_unique<Divergence>(family, dim, false, false);
    if (family == "reverse-itakura-saito") return std::make_unique<Divergence>(family, dim, false, true);
    if (family == "bregman") return std::make_unique<Generated>(dim, random);
    if (family == "beta") return std::make_unique<Beta>(dim, random);
    if (family == "geographic" || family == "geodesic") return std::make_unique<GreatCircle>(family, random);
    throw std::logic_error("tests/engine/references.cpp has no formula for this family");
}

}  // namespace annstore::tests
