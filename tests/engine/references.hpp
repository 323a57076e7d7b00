// Each family of distances, written again from its definition in quadruple precision.
#pragma once
#include <memory>

#include "distances/geometry.hpp"
#include "support/domains.hpp"
#include "support/quad.hpp"

namespace annstore::tests {

// One distance of a family, with its parameters and weights chosen at random.
// A *place* is a point in the diagram's coordinates.
class Reference {
public:
    DistanceSettings settings;
    Domain domain = ANYWHERE;
    bool is_scaling = true;     // so its diagram has an outside
    bool is_tabulated = false;  // its keys are only lower bounds
    bool covers_nodes = true;

    Reference(const std::string& family, int dim) : settings{family, dim, dim, false, {}} {}
    virtual ~Reference() = default;

    virtual Domain::Region region(Random& random) const { return domain.region(settings.dim, random); }
    // A site's stored columns. The engine may refuse them.
    virtual Numbers site_at(const Numbers& place, Random& random) const;
    // A query that is asked for at one place may do better to go to another.
    virtual Numbers query_place(Numbers place, Random&) const { return place; }
    virtual Numbers input_at(const Numbers& place) const { return place; }
    virtual Quad distance(const double* input, const double* site) const = 0;
    // An absolute error that the promise grants, beside the relative 1e-9.
    virtual Quad allowance(const double*, const double*) const { return 0; }

protected:
    void choose_weights(Random& random);
    Quad weight(const double* site) const { return settings.is_weighted ? site[settings.dim] : 1; }
    std::vector<Quad> displacement(const double* input, const double* site) const;

private:
    double middle_weight = 0;  // these two are in decades
    double weight_range = 0;
};

// The dimension is a wish, which a family may lower or, for the sphere, raise.
std::unique_ptr<Reference> make_reference(const std::string& family, int dim, Random& random);

std::unique_ptr<Reference> make_matrix_reference(const std::string& family, int dim, Random& random);
std::unique_ptr<Reference> make_mapped_reference(const std::string& family, int dim, Random& random);
std::unique_ptr<Reference> make_gauge_reference(int dim, Random& random);

// The same distance, with costs that are about as large as its distances in the region, or far from that.
std::unique_ptr<Reference> with_costs(std::unique_ptr<Reference> plain, const Domain::Region& region,
                                      Random& random);

// Symmetric and positive definite, unless it is too thin for doubles.
Numbers random_matrix(int dim, Random& random);
// The x with matrix * x = v.
std::vector<Quad> solve(const double* matrix, std::vector<Quad> v);

}  // namespace annstore::tests
