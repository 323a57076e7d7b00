// Turns a precision matrix M, or its inverse, into the lower-triangular T with T'T = M.
#pragma once
#include "numeric/extended.hpp"

namespace annstore {

// The entries of a packed triangle of that many rows; also where that row begins.
constexpr int triangle(int rows) { return rows * (rows + 1) / 2; }

// A matrix's *condition* here is the largest M[k][k] * inverse(M)[k][k]. It does not depend on the
// axes' units, and it gives |T e_k| |v_k| <= sqrt(condition) |T v| for every v and every axis k.
constexpr double MAX_CONDITION = 1e9;

struct MatrixInput {
    int dim;
    const double* entries;
    bool is_covariance;
    const double* offset = nullptr;      // o, the centre of a shifted ellipsoid
    const double* axis_units = nullptr;  // the diagonal of D, in powers of two. None stands for ones
};

struct Factoring {
    const char* fault = nullptr;  // why the matrix cannot be served
    double least_eigenvalue = 0;  // a lower bound for T'T, before T is rounded to doubles
    double least_in_units = 0;    // the same for T / D
    double slack = 1;             // 1 - |T o|^2
};

// Writes T packed by rows, and T o if there is an offset. Factoring loses as many digits as the
// condition has, so only an extended Real keeps distances good to 1e-9.
template <class Real = Extended>
Factoring factor_matrix(const MatrixInput& matrix, double* packed, double* shift = nullptr);

}  // namespace annstore
