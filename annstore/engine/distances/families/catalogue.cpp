#include "distances/families/catalogue.hpp"

namespace annstore::ANNSTORE_LEVEL {

// Each is defined in its family's file.
MakeGeometry make_bregman;
MakeGeometry make_divergence;
MakeGeometry make_ellipsoids;
MakeGeometry make_euclidean;
MakeGeometry make_gauge;
MakeGeometry make_geographic;
MakeGeometry make_minkowski;
MakeGeometry make_one_matrix;

// The engine's tests fail for a name here that has no reference in tests/engine/references.cpp.
const Family FAMILIES[] = {
    {"euclidean", make_euclidean},
    {"sqeuclidean", make_euclidean},
    {"minkowski", make_minkowski},
    {"one-matrix", make_one_matrix},
    {"mahalanobis", make_ellipsoids},
    {"ellipsoid", make_ellipsoids},
    {"gauge", make_gauge},
    {"kl", make_divergence},
    {"reverse-kl", make_divergence},
    {"itakura-saito", make_divergence},
    {"reverse-itakura-saito", make_divergence},
    {"bregman", make_bregman},
    {"geographic", make_geographic},
    {nullptr, nullptr},
};

}  // namespace annstore::ANNSTORE_LEVEL
