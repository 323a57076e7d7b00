// Loops over plain arrays that repay wide vectors.
#pragma once
#include <cstddef>
#include <cstdint>

#include "numeric/levels.hpp"

namespace annstore {

// Planes over a space of `dim` axes: a column of their heights at `centre`, then a column of slopes
// for each axis. MAX_LANES numbers past the last column must be readable.
struct PlaneColumns {
    const double* centre;
    const double* columns;
    size_t stride;
    int count;
    int dim;
};

struct Lowest {
    double value;
    int index;
};

struct ArrayLoops {
    // Whether the values, at least MAX_LANES of them, all lie from low to high, and are 0 or at least
    // `tiny` in size.
    bool (*all_within)(const double* values, size_t count, double low, double high, double tiny);
    // The first of the lowest, among those of 16 values that a mask names. Infinite if it names none.
    Lowest (*lowest_of_sixteen)(const double* values, uint32_t among);
    // Vertical ray shooting: the first of the planes that are lowest at x.
    int (*lowest_plane)(const PlaneColumns& planes, const double* x);
    // Makes words of every first byte, then every second byte, and so on.
    void (*join_bytes)(const unsigned char* bytes, size_t count, uint64_t* words);
};

ANNSTORE_AT_EACH_LEVEL(extern const ArrayLoops ARRAY_LOOPS)

inline const ArrayLoops& array_loops() { return ANNSTORE_AT_CURRENT_LEVEL(ARRAY_LOOPS); }

}  // namespace annstore
