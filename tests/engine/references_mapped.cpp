// The distances whose places are square roots or unit vectors. A product of two doubles is exact in a Quad,
// so each is written in cross products, which do not cancel between near pairs.
#include "references.hpp"

namespace annstore::tests {
namespace {

class OfImages : public Reference {
public:
    OfImages(const std::string& family, int dim, Random& random) : Reference(family, dim) {
        choose_weights(random);
        is_scaling = false;
    }

    Numbers site_at(const Numbers& place, Random& random) const override {
        return Reference::site_at(rescaled(input_at(place), random), random);
    }

protected:
    bool ignores_scale = true;

    // Too small to be held by a double, or by its square.
    Quad allowance(const double*, const double*) const override { return 1e-150; }

    // The nearest point that is served.
    Numbers served(Numbers point) const {
        point = Domain{domain.shape, 1e-100, 1e100}.legal(point);
        if (sum_of_squares(point.data(), settings.dim) == 0) point[0] = 1;
        return point;
    }

private:
    Numbers rescaled(Numbers point, Random& random) const {
        if (!ignores_scale) return point;
        const double scale = random.one_of({1.0, 1.0, 3.0, random.decades(-3, 3), random.decades(-80, 80)});
        for (double& x : point) x *= scale;
        return served(point);
    }
};

class RootsApart : public OfImages {
public:
    RootsApart(int dim, Random& random) : OfImages("hellinger", dim, random) {
        domain = {Domain::POSITIVE, 1.0001e-100, 0.9999e50};
        ignores_scale = false;
    }

    Numbers input_at(const Numbers& place) const override {
        Numbers point = place;
        for (double& x : point) x *= x;
        return point;
    }

    Quad distance(const double* input, const double* site) const override {
        Quad sum = 0;
        for (int k = 0; k < settings.dim; k++) sum += square(quad_sqrt(input[k]) - quad_sqrt(site[k]));
        return weight(site) * quad_sqrt(sum / 2);
    }
};

// Its regions lie about a point of the unit sphere, where the places are.
class OnTheSphere : public OfImages {
public:
    using OfImages::OfImages;

    Domain::Region region(Random& random) const override {
        Domain::Region found = domain.region(settings.dim, random);
        found.hub = served(found.hub);
        const double length = square_root(sum_of_squares(found.hub.data(), settings.dim));
        for (double& x : found.hub) x /= length;
        if (domain.shape == Domain::FLAT) found.spread = random.chance(0.5) ? 1 : random.decades(-15, 0);
        return found;
    }
};

class Angle : public OnTheSphere {
public:
    Angle(int dim, Random& random) : OnTheSphere("cosine", dim, random) {}

    Numbers input_at(const Numbers& place) const override { return served(place); }

    // Lagrange's identity gives the squared sine.
    Quad distance(const double* q, const double* p) const override {
        Quad along = 0;
        Quad across = 0;
        for (int i = 0; i < settings.dim; i++) {
            along += Quad(q[i]) * p[i];
            for (int k = 0; k < i; k++) across += square(Quad(q[i]) * p[k] - Quad(q[k]) * p[i]);
        }
        const Quad lengths = quad_sqrt(square(along) + across);
        return weight(p) * (along > 0 ? across / (lengths + along) : lengths - along) / lengths;
    }
};

class MixtureApart : public OnTheSphere {
public:
    MixtureApart(int dim, Random& random) : OnTheSphere("jensen-shannon", dim, random) {
        domain = {Domain::POSITIVE, 1e-50, 1e50};
    }

    Numbers input_at(const Numbers& place) const override {
        Numbers point = place;
        for (double& x : point) x *= x;
        return served(point);
    }

    Quad distance(const double* q, const double* p) const override {
        Quad q_total = 0;
        Quad p_total = 0;
        for (int k = 0; k < settings.dim; k++) {
            q_total += q[k];
            p_total += p[k];
        }
        Quad sum = 0;
        for (int i = 0; i < settings.dim; i++) {
            Quad difference = 0;
            for (int k = 0; k < settings.dim; k++) difference += Quad(q[i]) * p[k] - Quad(q[k]) * p[i];
            const Quad mean = (q[i] / q_total + p[i] / p_total) / 2;
            if (mean == 0) continue;
            const Quad x = difference / (q_total * p_total) / (2 * mean);
            if (quad_abs(x) < 1e-8) sum += mean * square(x);
            else sum += mean * (entropy_term(x) + entropy_term(-x));
        }
        return weight(p) * quad_sqrt(sum / 2);
    }

private:
    static Quad entropy_term(Quad x) { return x > -1 ? (1 + x) * quad_log1p(x) : 0; }
};

}  // namespace

// On a line every pair would be at one of two distances.
std::unique_ptr<Reference> make_mapped_reference(const std::string& family, int dim, Random& random) {
    if (family == "hellinger") return std::make_unique<RootsApart>(dim, random);
    if (family == "cosine") return std::make_unique<Angle>(greatest(dim, 2), random);
    return std::make_unique<MixtureApart>(greatest(dim, 2), random);
}

}  // namespace annstore::tests
