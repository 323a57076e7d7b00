// The Jensen-Shannon distance between rows that are scaled to sum to 1. The key is the divergence.
// On each axis that is from log 2 times to once the squared Hellinger distance, so an embedding is the row's
// roots.
#include <cmath>
#include <numeric>

#include "distances/families/mapped.hpp"

namespace annstore::ANNSTORE_LEVEL {
namespace {

constexpr double LOG_TWO = 0.6931471805599453;

// One axis's term, for shares with that sum and that difference. With x their quotient, it is a quarter of
// the sum times (1 + x) log(1 + x) + (1 - x) log(1 - x). Below an eighth, where that cancels, a series takes
// over.
inline double jensen_shannon_term(double sum, double difference) {
    if (!(sum > 0)) return 0;
    const double x = least(magnitude(difference) / sum, 1.0);
    if (x >= 0.125) return 0.25 * sum * ((1 + x) * std::log(1 + x) + (x < 1 ? (1 - x) * std::log(1 - x) : 0));
    const double y = square(x);
    const double tail = 1 / 28.0 + y * (1 / 45.0 + y * (1 / 66.0 + y * (1 / 91.0 + y * (1 / 120.0))));
    return 0.25 * sum * y * (1 + y * (1 / 6.0 + y * (1 / 15.0 + y * tail)));
}

class JensenShannon final : public MappedToRoots {
public:
    explicit JensenShannon(const DistanceSettings& settings)
        : MappedToRoots(settings, Units::SQUARE, LOG_TWO) {}

    const char* fault_of(const double* point) const override {
        if (const char* fault = fault_if_negative(point)) return fault;
        return total(point) > 0 ? nullptr : "a row of zeros cannot be scaled to sum to 1";
    }

    // A term grows as the site's share moves away from the query's, and its series has no negative part.
    // These five parts are at least 0.93 of it, where log 2 times the squared Hellinger distance may be 0.69.
    // They cost more, and repay that only where many sites are about equally far.
    void bounds(SummaryColumns children, Query query, double* out) const override {
        if (!is_tight_cluster(children)) return Mapped::bounds(children, query, out);
        bound_by_terms(children, query, out, [](Lanes q, Lanes p) {
            const Lanes sum = square(q) + square(p);
            const Lanes y = square((q - p) * (q + p) / greatest(sum, splat(UNDERFLOW_ERROR)));
            return 0.25 * sum * y * (1 + y * (1 / 6.0 + y * (1 / 15.0 + y * (1 / 28.0 + y * (1 / 45.0)))));
        });
    }

private:
    double total(const double* row) const { return std::accumulate(row, row + dim, 0.0); }

    void map(const double* point, double* embedding) const override {
        const double sum = greatest(total(point), UNDERFLOW_ERROR);
        for (int k = 0; k < dim; k++) embedding[k] = square_root(point[k] / sum);
    }

    double key_apart(MappedPoint query, MappedPoint site, double) const override {
        double divergence = 0;
        for (int k = 0; k < dim; k++) {
            const double q = query.embedding[k];
            const double p = site.embedding[k];
            divergence += jensen_shannon_term(square(q) + square(p), (q - p) * (q + p));
        }
        return divergence;
    }

    // With r the residual over the query's total, the shares differ by r less the site's share of r's sum.
    // As r is 0 where the site's share is greatest, little of that cancels.
    double key_near(MappedPoint query, MappedPoint site) const override {
        double residual[MAX_DIM];
        write_residual(query.given, site.given, residual);
        const double query_total = total(query.given);
        for (int k = 0; k < dim; k++) residual[k] /= query_total;
        const double surplus = total(residual);
        double divergence = 0;
        for (int k = 0; k < dim; k++) {
            const double share = square(site.embedding[k]);
            divergence +=
                jensen_shannon_term(square(query.embedding[k]) + share, residual[k] - share * surplus);
        }
        return divergence;
    }
};

}  // namespace

std::unique_ptr<Geometry> make_jensen_shannon(const DistanceSettings& settings) {
    return std::make_unique<JensenShannon>(settings);
}

}  // namespace annstore::ANNSTORE_LEVEL
