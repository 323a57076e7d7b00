// The Hellinger distance: that between the square roots of two points, over the root of 2.
#include "distances/families/mapped.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

class Hellinger final : public MappedToRoots {
public:
    explicit Hellinger(const DistanceSettings& settings) : MappedToRoots(settings, Units::SQUARE) {}

    const char* fault_of(const double* point) const override { return fault_if_negative(point); }

private:
    void map(const double* point, double* embedding) const override {
        for (int k = 0; k < dim; k++) embedding[k] = square_root(point[k]);
    }

    // A difference of roots is the difference over their sum.
    double key_near(MappedPoint query, MappedPoint site) const override {
        double squares = 0;
        for (int k = 0; k < dim; k++) {
            const double sum = query.embedding[k] + site.embedding[k];
            if (sum > 0) squares += square((query.given[k] - site.given[k]) / sum);
        }
        return 0.5 * squares;
    }
};

}  // namespace

std::unique_ptr<Geometry> make_hellinger(const DistanceSettings& settings) {
    return std::make_unique<Hellinger>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
