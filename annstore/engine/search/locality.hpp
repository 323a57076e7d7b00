// An order for a batch in which consecutive queries mostly need the same records. No answer depends on it.
#pragma once
#include <vector>

#include "base/host.hpp"
#include "distances/rows.hpp"

namespace annstore {

constexpr int MAX_LOCAL_DIM = 4;

// The queries' numbers in Z-order, on a grid that is refined wherever they crowd. It takes 10 bytes a query.
std::vector<uint32_t> locality_order(const Layout& layout, Host& host, const double* inputs, uint32_t count);

}  // namespace annstore
