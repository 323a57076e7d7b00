// Record batches cross to and from pyarrow by Arrow's C data interface, which needs none of its headers.
#pragma once
#include "common.hpp"
#include "records/row_block.hpp"

namespace annstore::bindings {

using Widths = std::vector<int32_t>;

struct ArrowBatch {
    std::vector<ArrowColumn> columns;
    int64_t rows;
};

// `capsule` is the second of a record batch's `__arrow_c_array__()`, and must outlive the result.
ArrowBatch import_batch(nb::handle capsule, const Widths& widths);
// Such a capsule, which takes over the columns' memory.
nb::capsule export_batch(std::vector<ArrowBuilder>&& columns, int64_t rows);

}  // namespace annstore::bindings
