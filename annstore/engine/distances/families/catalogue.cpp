#include "distances/families/catalogue.hpp"

namespace annstore::ANNSTORE_LEVEL {

// Each is defined in its family's file.
MakeGeometry make_beta;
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

namespace {

// For a convex, homogeneous function of query - site.
constexpr Traits scaling_traits() {
    Traits traits;
    traits.serves_far_cells = traits.has_quick_tree = true;
    return traits;
}

constexpr Traits norm_traits(bool is_squared) {
    Traits traits = scaling_traits();
    traits.is_symmetric = traits.takes_period = true;
    traits.has_unit_of_axes = !is_squared;
    traits.has_squared_unit = is_squared;
    return traits;
}

constexpr Traits euclidean_traits(bool is_squared) {
    Traits traits = norm_traits(is_squared);
    traits.is_euclidean = true;
    traits.prefers_small_leaves = !is_squared;
    return traits;
}

constexpr Traits matrix_traits(bool is_shared) {
    Traits traits = scaling_traits();
    traits.has_matrices = true;
    traits.is_symmetric = is_shared;
    return traits;
}

constexpr Traits gauge_traits() {
    Traits traits = scaling_traits();
    traits.is_native = traits.has_quick_tree = false;
    traits.keys_are_bounds = true;
    return traits;
}

constexpr Traits divergence_traits(double tiny) {
    Traits traits;
    traits.is_between_places = traits.is_continuous_at_zero = false;
    traits.tiny = tiny;
    return traits;
}

constexpr Traits bregman_traits() {
    Traits traits;
    traits.is_between_places = traits.is_native = traits.has_regions = false;
    traits.tiny = 0;
    return traits;
}

constexpr Traits sphere_traits() {
    Traits traits;
    traits.is_symmetric = traits.is_on_sphere = traits.serves_far_cells = true;
    return traits;
}

// Its keys are arcs on a sphere that is small enough for none to exceed the geodesic.
constexpr Traits geodesic_traits() {
    Traits traits = sphere_traits();
    traits.is_native = false;
    traits.keys_are_bounds = true;
    return traits;
}

// For a distance whose places are square roots or unit vectors.
constexpr Traits mapped_traits(bool ignores_scale, double tiny, double eps_of_models = 0) {
    Traits traits;
    traits.is_symmetric = traits.has_quick_tree = traits.splits_by_place = true;
    traits.is_between_places = false;
    traits.ignores_scale = ignores_scale;
    traits.tiny = tiny;
    traits.eps_of_models = eps_of_models;
    return traits;
}

}  // namespace

// The engine's tests fail for a name here that has no reference in tests/engine/references.cpp.
constexpr Family FAMILIES[] = {
    {"euclidean", make_euclidean, euclidean_traits(/*is_squared=*/false)},
    {"sqeuclidean", make_euclidean, euclidean_traits(/*is_squared=*/true)},
    {"minkowski", make_minkowski, norm_traits(/*is_squared=*/false)},
    {"periodic", make_periodic, {}},  // ask for the traits of the distance that it wraps
    {"one-matrix", make_one_matrix, matrix_traits(/*is_shared=*/true)},
    {"mahalanobis", make_ellipsoids, matrix_traits(/*is_shared=*/false)},
    {"sqmahalanobis", make_ellipsoids, matrix_traits(/*is_shared=*/false)},
    {"diagonal", make_diagonals, matrix_traits(/*is_shared=*/false)},
    {"ellipsoid", make_ellipsoids, matrix_traits(/*is_shared=*/false)},
    {"gauge", make_gauge, gauge_traits()},
    {"kl", make_divergence, divergence_traits(/*tiny=*/1e-250)},
    {"reverse-kl", make_divergence, divergence_traits(/*tiny=*/1e-250)},
    {"itakura-saito", make_divergence, divergence_traits(/*tiny=*/1e-100)},
    {"reverse-itakura-saito", make_divergence, divergence_traits(/*tiny=*/1e-100)},
    {"beta", make_beta, divergence_traits(/*tiny=*/1e-100)},  // or more, as its parameters say
    {"bregman", make_bregman, bregman_traits()},
    {"geographic", make_geographic, sphere_traits()},
    {"geodesic", make_geographic, geodesic_traits()},
    {"hellinger", make_hellinger, mapped_traits(/*ignores_scale=*/false, /*tiny=*/1e-200)},
    // The squares of its upper and lower models differ by the factor log 2.
    {"jensen-shannon", make_jensen_shannon,
     mapped_traits(/*ignores_scale=*/true, /*tiny=*/1e-100, /*eps_of_models=*/0.21)},
    {"cosine", make_cosine, mapped_traits(/*ignores_scale=*/true, /*tiny=*/1e-100)},
    {nullptr, nullptr, {}},
};

}  // namespace annstore::ANNSTORE_LEVEL
