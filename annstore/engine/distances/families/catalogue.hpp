// The native families of distances. Everything in this folder is compiled for each instruction set.
#pragma once
#include "distances/geometry.hpp"
#include "numeric/levels.hpp"

namespace annstore {

using MakeGeometry = std::unique_ptr<Geometry>(const DistanceSettings& settings);

struct Family {
    const char* name;
    MakeGeometry* make;
};

// It ends with a null name.
ANNSTORE_AT_EACH_LEVEL(extern const Family FAMILIES[])

}  // namespace annstore
