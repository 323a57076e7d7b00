#include "distances/families/catalogue.hpp"

namespace annstore::ANNSTORE_LEVEL {

// Each is defined in its family's file.
MakeGeometry make_bregman;
MakeGeometry make_cosine;
MakeGeometry make_diagonals;
MakeGeometry make_divergence;
MakeGeometry make_ellipsoids;
MakeGeometry make_gauge;
MakeGeometry make_geographic;
MakeGeometry make_hellinger;
MakeGeometry make_jensen_shannon;
MakeGeometry make_one_matrix;
MakeGeometry make_periodic;
AddCosts add_costs;

AddCosts* const ADD_COSTS = add_costs;

constexpr Traits SYMMETRIC{true};

// The engine's tests fail for a name here that has no reference in tests/engine/references.cpp.
const Family FAMILIES[] = {
    {"euclidean", make_euclidean, SYMMETRIC},
    {"sqeuclidean", make_euclidean, SYMMETRIC},
    {"minkowski", make_minkowski, SYMMETRIC},
    {"periodic", make_periodic, SYMMETRIC},
    {"one-matrix", make_one_matrix, SYMMETRIC},
    {"mahalanobis", make_ellipsoids},
    {"sqmahalanobis", make_ellipsoids},
    {"diagonal", make_diagonals},
    {"ellipsoid", make_ellipsoids},
    {"gauge", make_gauge},
    {"kl", make_divergence},
    {"reverse-kl", make_divergence},
    {"itakura-saito", make_divergence},
    {"reverse-itakura-saito", make_divergence},
    {"bregman", make_bregman},
    {"geographic", make_geographic, SYMMETRIC},
    {"hellinger", make_hellinger, SYMMETRIC},
    {"jensen-shannon", make_jensen_shannon, SYMMETRIC},
    {"cosine", make_cosine, SYMMETRIC},
    {nullptr, nullptr},
};

}  // namespace annstore::ANNSTORE_LEVEL
