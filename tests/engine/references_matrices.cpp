// The distances whose unit ball is an ellipsoid, by Gaussian elimination and the quadratic formula.
#include "references.hpp"

namespace annstore::tests {
namespace {

using Quads = std::vector<Quad>;

Quad dot(const Quads& a, const Quads& b) {
    Quad sum = 0;
    for (size_t k = 0; k < a.size(); k++) sum += a[k] * b[k];
    return sum;
}

class Ellipsoidal : public Reference {
public:
    Ellipsoidal(const std::string& family, int dim, Random& random)
        : Reference(family, dim),
          is_shared(family == "one-matrix"),
          is_shifted(family == "ellipsoid"),
          is_covariance(random.chance(0.5)),
          scale(random.chance(0.7) ? 1 : random.decades(-60, 60)),
          is_square(family == "sqmahalanobis" || (family == "diagonal" && random.chance(0.5))),
          is_diagonal(family == "diagonal") {
        choose_weights(random);
        settings.parameters = {double(is_covariance)};
        if (is_diagonal) settings.parameters.push_back(is_square);
        if (is_shared) append_matrix(settings.parameters, random);
        else settings.stored_width += (is_diagonal ? dim : dim * dim) + (is_shifted ? dim : 0);
    }

    Numbers site_at(const Numbers& place, Random& random) const override {
        Numbers site = Reference::site_at(place, random);
        if (!is_shared) append_matrix(site, random);
        if (!is_shifted) return site;
        Numbers direction = random.vector(settings.dim);
        Quads along(direction.begin(), direction.end());
        Quad share = random.one_of({0.0, 0.1, 0.5, 0.9, 0.999, 0.999999});
        double length = double(quad_sqrt(share / quad_abs(dot(along, times_precision(site.data(), along)))));
        for (double x : direction) site.push_back(x * length);
        return site;
    }

    // The r with (v - r o)' M (v - r o) = r^2.
    Quad distance(const double* input, const double* site) const override {
        Quads v = displacement(input, site);
        Quads weighed = times_precision(site, v);
        if (!is_shifted) return weight(site) * (is_square ? dot(v, weighed) : quad_sqrt(dot(v, weighed)));
        Quads offset(site + settings.stored_width - settings.dim, site + settings.stored_width);
        Quad slack = 1 - dot(offset, times_precision(site, offset));
        Quad along = dot(offset, weighed);
        return weight(site) * (quad_sqrt(square(along) + slack * dot(v, weighed)) - along) / slack;
    }

private:
    const bool is_shared;
    const bool is_shifted;
    const bool is_covariance;
    const double scale;
    const bool is_square;
    const bool is_diagonal;

    void append_matrix(Numbers& row, Random& random) const {
        const Numbers matrix = random_matrix(settings.dim, random);
        for (size_t n = 0; n < matrix.size(); n += is_diagonal ? settings.dim + 1 : 1)
            row.push_back(matrix[n] * scale);
    }

    Quads times_precision(const double* site, const Quads& v) const {
        const int dim = settings.dim;
        const double* matrix = is_shared ? &settings.parameters[1] : site + dim + settings.is_weighted;
        Quads product(dim);
        if (is_diagonal) {
            for (int k = 0; k < dim; k++) product[k] = is_covariance ? v[k] / matrix[k] : v[k] * matrix[k];
            return product;
        }
        if (is_covariance) return solve(matrix, v);
        for (int i = 0; i < dim; i++)
            for (int k = 0; k < dim; k++) product[i] += matrix[i * dim + k] * v[k];
        return product;
    }
};

}  // namespace

// A floor on the diagonal, plus some squares of random directions, in axes of unequal units.
Numbers random_matrix(int dim, Random& random) {
    double floor = random.one_of({1.0, 0.1, 0.1, 1e-3, 1e-6, 1e-9});
    Numbers matrix(size_t(dim) * dim);
    for (int k = 0; k < dim; k++) matrix[k * dim + k] = floor * random.between(1, 2);
    for (int rank = 1 + random.below(dim); rank > 0; rank--) {
        Numbers u = random.vector(dim);
        for (int n = 0; n < dim * dim; n++) matrix[n] += u[n / dim] * u[n % dim];
    }
    Numbers units(dim, 1);
    if (random.chance(0.2))
        for (double& unit : units) unit = random.decades(-3, 3);
    for (int n = 0; n < dim * dim; n++) matrix[n] *= units[n / dim] * units[n % dim];
    return matrix;
}

Quads solve(const double* matrix, Quads v) {
    const int dim = int(v.size());
    Quads rows(matrix, matrix + dim * dim);
    for (int k = 0; k < dim; k++) {
        for (int i = k + 1; i < dim; i++) {
            Quad multiple = rows[i * dim + k] / rows[k * dim + k];
            for (int j = k + 1; j < dim; j++) rows[i * dim + j] -= multiple * rows[k * dim + j];
            v[i] -= multiple * v[k];
        }
    }
    for (int i = dim - 1; i >= 0; i--) {
        for (int j = i + 1; j < dim; j++) v[i] -= rows[i * dim + j] * v[j];
        v[i] /= rows[i * dim + i];
    }
    return v;
}

std::unique_ptr<Reference> make_matrix_reference(const std::string& family, int dim, Random& random) {
    return std::make_unique<Ellipsoidal>(family, least(dim, 17), random);
}

}  // namespace annstore::tests
