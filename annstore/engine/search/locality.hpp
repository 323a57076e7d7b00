// An order for a batch in which consecutive queries mostly need the same records. No answer depends on it.
#pragma once
#include <vector>

#include "base/host.hpp"
#include "distances/rows.hpp"

namespace annstore {

constexpr int MAX_LOCAL_DIM = 4;

// One of several parallel slices of space, with about as many queries each. Threads sort one each.
struct Slice {
    int number = 0;
    int total = 1;
};

// The numbers of a slice's queries in Z-order, on a grid that is refined wherever they crowd.
// It takes 10 bytes a query.
std::vector<uint32_t> locality_order(const Layout& layout, Host& host, const double* inputs, uint32_t count,
                                     Slice slice = {});

}  // namespace annstore
