// An order for a batch in which consecutive queries mostly need the same records.
#pragma once
#include <vector>

#include "distances/rows.hpp"

namespace annstore {

constexpr int MAX_LOCAL_DIM = 4;

// A counting sort by Z-order on a grid over the batch. Empty where the given order will do.
std::vector<uint32_t> locality_order(const Layout& layout, const double* inputs, int64_t count);

}  // namespace annstore
