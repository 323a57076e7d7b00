// The native families of distances. Everything in this folder is compiled for each instruction set.
#pragma once
#include "distances/geometry.hpp"
#include "numeric/levels.hpp"

namespace annstore {

using MakeGeometry = std::unique_ptr<Geometry>(const DistanceSettings& settings);

using AddCosts = std::unique_ptr<Geometry>(const DistanceSettings& settings, std::unique_ptr<Geometry> plain);

struct Family {
    const char* name;
    MakeGeometry* make;
    Traits traits;
};

// The families that another is built on.
namespace ANNSTORE_LEVEL {
MakeGeometry make_euclidean;
MakeGeometry make_minkowski;
}  // namespace ANNSTORE_LEVEL

// It ends with a null name.
ANNSTORE_AT_EACH_LEVEL(extern const Family FAMILIES[])
ANNSTORE_AT_EACH_LEVEL(extern AddCosts* const ADD_COSTS)

}  // namespace annstore
