// The numeric routines stay within the errors that the margins count for them.
#include "numeric/factoring.hpp"
#include "numeric/powers.hpp"
#include "numeric/sphere.hpp"
#include "references.hpp"
#include "support/contract.hpp"

namespace annstore::tests {
namespace {

using Quads = std::vector<Quad>;

Quad widened(DoubleDouble x) { return Quad(double(x)) + double(x - double(x)); }

Quad squared_length(const Quads& v) {
    Quad sum = 0;
    for (Quad x : v) sum += square(x);
    return sum;
}

// |T v|^2 / |v|^2 is at least the least eigenvalue, and is near it once v is nearly an eigenvector.
Quad rayleigh_quotient(const MatrixInput& matrix, const Numbers& packed, Random& random) {
    const int dim = matrix.dim;
    Numbers start = random.vector(dim);
    Quads v(start.begin(), start.end());
    auto entry = [&](int i, int k) { return packed[triangle(i) + k]; };
    for (int round = 0; round < 3; round++) {
        for (int k = dim - 1; k >= 0; k--) {
            for (int i = k + 1; i < dim; i++) v[k] -= entry(i, k) * v[i];
            v[k] /= entry(k, k);
        }
        for (int i = 0; i < dim; i++) {
            for (int k = 0; k < i; k++) v[i] -= entry(i, k) * v[k];
            v[i] /= entry(i, i);
        }
    }
    Quads z(dim);
    for (int i = 0; i < dim; i++)
        for (int k = 0; k <= i; k++) z[i] += entry(i, k) * v[k];
    return squared_length(z) / squared_length(v);
}

Quad exact_arc(const double* a, const double* b) {
    Random unused(0);
    static const std::unique_ptr<Reference> sphere = make_reference("geographic", 2, unused);
    const double site[] = {b[0], b[1], 1};
    return sphere->distance(a, site) / 6371.0088;
}

}  // namespace

CONTRACT(a_double_double_has_its_bits) {
    Random random(1);
    auto draw = [&] { return DoubleDouble(random.decades(-3, 3)) / random.decades(-3, 3); };
    auto check = [](DoubleDouble found, Quad exact) {
        expect(quad_abs(widened(found) - exact) <= std::ldexp(1.0, -DoubleDouble::BITS) * quad_abs(exact),
               "it is accurate:", exact);
    };
    for (int trial = 0; trial < trials(20000); trial++) {
        DoubleDouble a = draw();
        DoubleDouble b = draw();
        check(a + b, widened(a) + widened(b));
        check(a - b, widened(a) - widened(b));
        check(a * b, widened(a) * widened(b));
        check(a / b, widened(a) / widened(b));
        check(sqrt(a), quad_sqrt(widened(a)));
    }
}

// In doubles T is returned as it was computed, so the bound can be held against it. This is the case
// of a platform whose long double is a double, were it to be used there.
CONTRACT(the_least_eigenvalue_is_bounded_in_any_precision) {
    Random random(2);
    const int matrices = 100 + trials(10000);
    int tested = 0;
    for (int trial = 0; trial < matrices; trial++) {
        const int dim = 1 + trial % 6;
        const Numbers entries = random_matrix(dim, random);
        const MatrixInput matrix{dim, entries.data(), random.chance(0.5)};
        Numbers packed(triangle(dim));
        Factoring rough = factor_matrix<double>(matrix, packed.data());
        if (rough.fault) continue;
        tested += dim > 1;
        Quad quotient = rayleigh_quotient(matrix, packed, random);
        expect(rough.least_eigenvalue <= quotient, "it is a lower bound in doubles:", rough.least_eigenvalue,
               quotient);
        expect(rough.least_eigenvalue > quotient / 100, "it is of use:", rough.least_eigenvalue, quotient);
        if (dim > 1) continue;
        Quad exact = matrix.is_covariance ? 1 / Quad(entries[0]) : Quad(entries[0]);
        expect(factor_matrix<long double>(matrix, packed.data()).least_eigenvalue <= exact,
               "and in long doubles");
        expect(factor_matrix<DoubleDouble>(matrix, packed.data()).least_eigenvalue <= exact,
               "and in double doubles");
    }
    insist(10 * tested >= matrices, "enough matrices were served:", tested);
}

// The slack is 1 - o'Mo. It is what a distance against the wind is divided by.
CONTRACT(a_thin_ellipsoid_keeps_its_slack) {
    Random random(3);
    int tested = 0;
    for (int trial = 0; trial < 500 + trials(3000); trial++) {
        const int dim = 2 + trial % 3;
        const Numbers entries = random_matrix(dim, random);
        Numbers offset = random.vector(dim);
        auto form = [&] {
            Quads solved = solve(entries.data(), {offset.begin(), offset.end()});
            Quad sum = 0;
            for (int k = 0; k < dim; k++) sum += solved[k] * offset[k];
            return sum;
        };
        const double length = double(quad_sqrt((1 - random.decades(-6, 0)) / form()));
        for (double& x : offset) x *= length;
        Numbers packed(triangle(dim));
        Numbers shift(dim);
        for (auto factor : {factor_matrix<Extended>, factor_matrix<DoubleDouble>}) {
            Factoring found = factor({dim, entries.data(), true, offset.data()}, packed.data(), shift.data());
            if (found.fault) continue;
            expect(quad_abs(found.slack - (1 - form())) <= 1e-10 * found.slack,
                   "it is accurate:", found.slack, 1 - form());
            tested++;
        }
    }
    expect(tested > 500, "enough matrices were served:", tested);
}

CONTRACT(a_vector_logarithm_is_as_good_as_the_library) {
    Random random(4);
    for (int trial = 0; trial < trials(100000); trial++) {
        const double near_one = 1 + random.between(-1, 1) * random.decades(-16, -1);
        const double x = random.one_of({random.between(0.3, 3), random.decades(-307, 308), near_one, 1.0});
        const double found = portable::logarithms(portable::splat(x))[0];
        const Quad exact = quad_log(x);
        expect(quad_abs(found - exact) <= steps(LIBRARY_STEPS) * quad_abs(exact), "it is accurate:", x,
               found);
    }
}

CONTRACT(a_vector_power_is_within_its_steps) {
    Random random(4);
    for (int trial = 0; trial < trials(20000); trial++) {
        double x = random.one_of({random.between(0, 6), random.decades(-300, 0), 1 - random.decades(-16, 0)});
        double y = x > 1 ? random.between(0, 1) : random.decades(-4, 4);
        double found = portable::power_of(portable::splat(x), y)[0];
        Quad exact = quad_pow(x, y);
        expect(quad_abs(found - exact) <= steps(portable::POWER_STEPS) * exact + 1e-290, "it is accurate:", x,
               y, found);
    }
}

CONTRACT(arcs_and_unit_vectors_are_within_their_steps) {
    Random random(5);
    for (int trial = 0; trial < trials(10000); trial++) {
        const Domain::Region region = GLOBE.region(2, random);
        const Numbers a = GLOBE.near(region.hub, region.spread, random);
        const Numbers b = GLOBE.near(region.hub, region.spread, random);
        double first[SpherePoint::WIDTH];
        double second[SpherePoint::WIDTH];
        SpherePoint::write(a[0], a[1], first);
        SpherePoint::write(b[0], b[1], second);
        Quad exact = exact_arc(a.data(), b.data());
        expect(quad_abs(arc_between(first, second) - exact) <= steps(ARC_STEPS) * exact,
               "an arc is accurate:", exact);

        const double* vector = first + SpherePoint::UNIT_VECTOR;
        Quad ring = cos_of_degrees(a[1]);
        Quads error{vector[0] - ring * cos_of_degrees(a[0]), vector[1] - ring * sin_of_degrees(a[0]),
                    vector[2] - sin_of_degrees(a[1])};
        expect(squared_length(error) <= square(steps(UNIT_VECTOR_STEPS)), "a unit vector is accurate:", a[0],
               a[1]);
    }
}

CONTRACT(a_chart_holds_its_box) {
    Random random(6);
    const int boxes = 100 + trials(5000);
    int small = 0;
    for (int trial = 0; trial < boxes; trial++) {
        const Domain::Region region = GLOBE.region(2, random);
        Numbers low = GLOBE.near(region.hub, region.spread, random);
        Numbers high = GLOBE.near(region.hub, region.spread, random);
        if (random.chance(0.2)) {  // nearly the whole equator, where the arcsine is at its steepest
            low = {-180 + random.decades(-9, -3), 0};
            high = {180, 0};
        }
        for (int k = 0; k < 2; k++)
            if (low[k] > high[k]) std::swap(low[k], high[k]);
        const Chart chart(low.data(), high.data());
        small += chart.is_small();
        const double centre[] = {0.5 * (low[0] + high[0]), 0.5 * (low[1] + high[1])};
        for (int round = 0; round < 6; round++) {
            double point[SpherePoint::WIDTH];
            double degrees[2];
            for (int k = 0; k < 2; k++)
                degrees[k] = random.one_of({low[k], high[k], random.between(low[k], high[k])});
            expect(exact_arc(centre, degrees) <= chart.radius,
                   "its radius reaches every point:", chart.radius);
            if (!chart.is_small()) continue;
            SpherePoint::write(degrees[0], degrees[1], point);
            Bearing bearing = chart.bearing_of(point + SpherePoint::UNIT_VECTOR);
            double x = bearing.arc * bearing.east;
            double y = bearing.arc * bearing.north;
            double beyond = greatest(std::abs(x) - chart.half_width,
                                     greatest(y - chart.north_edge, chart.south_edge - y));
            expect(beyond <= steps(100), "its rectangle holds every point:", beyond);
        }
    }
    insist(10 * small >= boxes, "enough boxes had a rectangle:", small);
}

}  // namespace annstore::tests
