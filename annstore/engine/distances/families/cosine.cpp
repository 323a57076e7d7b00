// One less the cosine of the angle between two points, which is half the squared chord between their
// unit vectors.
#include "distances/families/mapped.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

class Cosine final : public Mapped {
public:
    explicit Cosine(const DistanceSettings& settings) : Mapped(settings, Units::DISTANCE) {}

    const char* fault_of(const double* point) const override {
        return sum_of_squares(point, dim) > 0 ? nullptr : "a zero vector has no direction, and so no cosine";
    }

private:
    // The quotients depend on the ray alone, so that exact multiples get one embedding. They turn it by a
    // step.
    void map(const double* point, double* embedding) const override {
        double longest = UNDERFLOW_ERROR;
        for (int k = 0; k < dim; k++) longest = greatest(longest, magnitude(point[k]));
        for (int k = 0; k < dim; k++) embedding[k] = point[k] / longest;
        const double length = square_root(greatest(sum_of_squares(embedding, dim), UNDERFLOW_ERROR));
        for (int k = 0; k < dim; k++) embedding[k] /= length;
    }

    // The residual has the same part across the site's ray as the query has. It is 0 on the site's longest
    // axis, so that part is at least its length over the root of dim, and little cancels.
    double key_near(MappedPoint query, MappedPoint site) const override {
        double residual[MAX_DIM];
        write_residual(query.given, site.given, residual);
        const double length = square_root(sum_of_squares(query.given, dim));
        double along = 0;
        for (int k = 0; k < dim; k++) {
            residual[k] /= length;
            along += residual[k] * site.embedding[k];
        }
        double squared_sine = 0;
        for (int k = 0; k < dim; k++) squared_sine += square(residual[k] - along * site.embedding[k]);
        return squared_sine / (1 + square_root(1 - squared_sine));
    }
};

}  // namespace

std::unique_ptr<Geometry> make_cosine(const DistanceSettings& settings) {
    return std::make_unique<Cosine>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
