#include "numeric/factoring.hpp"

#include <vector>

#include "numeric/rounding.hpp"
#include "numeric/scalars.hpp"

namespace annstore {
namespace {

constexpr double MAX_ASYMMETRY = 1e-5;
constexpr double MAX_ROUGH_CONDITION = 1e8;
constexpr double MIN_SLACK = 9.99e-7;  // admits o'Mo = 0.999999 however that was rounded

// The Cholesky factor L of the given matrix, and its inverse. A precision is factored with its axes
// reversed, which makes T lower-triangular for both kinds.
template <class Real>
class Cholesky {
public:
    Cholesky(const MatrixInput& matrix, std::vector<Real>& room)
        : matrix(matrix), dim(matrix.dim), room(room) {
        room.assign(size_t(2) * triangle(dim), 0);
    }

    // Returns why it cannot be done, or null.
    const char* decompose() {
        using std::sqrt;
        for (int i = 0; i < dim; i++) {
            for (int j = 0; j <= i; j++) {
                Real rest = symmetric(i, j);
                for (int k = 0; k < j; k++) rest = rest - factor(i, k) * factor(j, k);
                if (i == j && !(double(rest) > 0)) return "the matrix is not positive definite";
                if (!is_symmetric_at(i, j)) return "the matrix is not symmetric";
                factor(i, j) = i == j ? sqrt(rest) : rest / factor(j, j);
            }
        }
        return nullptr;
    }

    // Returns the condition, which is not a number if something overflowed.
    double invert() {
        double condition = 0;
        for (int j = 0; j < dim; j++) {
            Real diagonal = 0;
            for (int i = j; i < dim; i++) {
                Real rest = i == j ? 1 : 0;
                for (int k = j; k < i; k++) rest = rest - factor(i, k) * inverse(k, j);
                inverse(i, j) = rest / factor(i, i);
                diagonal = diagonal + square(inverse(i, j));
            }
            double own = double(diagonal * given(j, j));
            if (std::isnan(own) || own > condition) condition = own;
        }
        return condition;
    }

    Real transform(int i, int j) {
        return matrix.is_covariance ? inverse(i, j) : factor(dim - 1 - j, dim - 1 - i);
    }

    // The Frobenius norm of the covariance, which is at least its largest eigenvalue. Any units multiply
    // its rows and columns, which rounds nothing.
    Real covariance_norm(const double* units) {
        using std::sqrt;
        auto unit = [&](int i) { return units ? units[matrix.is_covariance ? i : dim - 1 - i] : 1.0; };
        Real squares = 0;
        for (int i = 0; i < dim; i++)
            for (int j = 0; j <= i; j++)
                squares = squares + square(covariance(i, j) * (unit(i) * unit(j))) * (i == j ? 1 : 2);
        return sqrt(squares);
    }

private:
    const MatrixInput& matrix;
    const int dim;
    std::vector<Real>& room;

    Real& factor(int i, int j) { return room[triangle(i) + j]; }
    Real& inverse(int i, int j) { return room[triangle(dim) + triangle(i) + j]; }

    double given(int i, int j) const {
        int at = i * dim + j;
        return matrix.entries[matrix.is_covariance ? at : dim * dim - 1 - at];
    }
    Real symmetric(int i, int j) const { return (Real(given(i, j)) + given(j, i)) * 0.5; }

    bool is_symmetric_at(int i, int j) const {
        double scale = square_root(std::abs(given(i, i))) * square_root(std::abs(given(j, j)));
        return std::abs(given(i, j) - given(j, i)) <= MAX_ASYMMETRY * scale;
    }

    Real covariance(int i, int j) {
        if (matrix.is_covariance) return symmetric(i, j);
        Real sum = 0;
        for (int k = i; k < dim; k++) sum = sum + inverse(k, i) * inverse(k, j);
        return sum;
    }
};

// The relative error of 1 / covariance_norm as a bound on the eigenvalues of T'T.
// In Real: each entry of the inverse takes dim steps, which the condition magnifies by
// dim * sqrt(condition), and an eigenvalue is a square. The decomposition and the norm's sums take
// fewer than 2 dim^2 + 8 more. In double: 1 to narrow it, and 2 to apply this margin.
template <class Real>
double eigenvalue_error(int dim, double condition) {
    double steps = 2.0 * dim * dim * (square_root(condition) + 1) + 8;
    return rounding(steps, BITS_OF<Real>) + rounding(3);
}

}  // namespace

template <class Real>
Factoring factor_matrix(const MatrixInput& matrix, double* packed, double* shift) {
    static thread_local std::vector<Real> room;
    Cholesky<Real> cholesky(matrix, room);
    if (const char* fault = cholesky.decompose()) return {fault};
    double condition = cholesky.invert();
    if (!(condition <= MAX_CONDITION)) return {"the matrix is nearly singular (condition number above 1e9)"};

    Real slack = 1;
    for (int i = 0; i < matrix.dim; i++) {
        for (int j = 0; j <= i; j++) packed[triangle(i) + j] = double(cholesky.transform(i, j));
        if (!matrix.offset) continue;
        Real sum = 0;
        for (int j = 0; j <= i; j++) sum = sum + cholesky.transform(i, j) * matrix.offset[j];
        shift[i] = double(sum);
        slack = slack - square(sum);
    }
    if (!(double(slack) >= MIN_SLACK))
        return {"the offset o must lie inside its ellipsoid (o'Mo at most 0.999999)"};
    if (condition > 10 * MAX_CONDITION * double(slack))
        return {"the offset is too near the edge of so thin an ellipsoid"};

    // Distances err by a few steps of condition / slack. With an offset, 64 bits can be too few for 1e-9.
    // Without one T must not change by a bit, since released files hold coordinates that it whitened.
    if constexpr (std::is_same_v<Real, long double>)
        if (matrix.offset && condition / double(slack) > MAX_ROUGH_CONDITION)
            return factor_matrix<DoubleDouble>(matrix, packed, shift);

    const double lowering = 1 - eigenvalue_error<Real>(matrix.dim, condition);
    const double plain = double(Real(1) / cholesky.covariance_norm(nullptr)) * lowering;
    if (!matrix.axis_units) return {nullptr, plain, plain, double(slack)};
    const double in_axis_units = double(Real(1) / cholesky.covariance_norm(matrix.axis_units)) * lowering;
    return {nullptr, plain, in_axis_units, double(slack)};
}

// One of the first two is Extended. The tests check the margin in all three.
template Factoring factor_matrix<long double>(const MatrixInput&, double*, double*);
template Factoring factor_matrix<DoubleDouble>(const MatrixInput&, double*, double*);
template Factoring factor_matrix<double>(const MatrixInput&, double*, double*);

}  // namespace annstore
