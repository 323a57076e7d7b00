#include "arrow.hpp"

namespace annstore::bindings {
namespace {

constexpr char CAPSULE_NAME[] = "arrow_array";

// The interface fixes these fields and their order.
struct ArrowArray {
    int64_t length = 0;
    int64_t null_count = 0;
    int64_t offset = 0;
    int64_t n_buffers = 0;
    int64_t n_children = 0;
    const void** buffers = nullptr;
    ArrowArray** children = nullptr;
    ArrowArray* dictionary = nullptr;
    void (*release)(ArrowArray*) = nullptr;
    void* private_data = nullptr;
};

int64_t buffers_for(int32_t width) { return width == NO_VALUES ? 0 : width < BITS ? 3 : 2; }

// What an exported array points into. A consumer may move a child out, so each has its own.
struct ArrayMemory {
    ArrowBuilder column{NO_VALUES};
    const void* buffers[3] = {};
    std::vector<ArrowArray> children;
    std::vector<ArrowArray*> child_pointers;
};

void release_array(ArrowArray* array) {
    auto* memory = static_cast<ArrayMemory*>(array->private_data);
    for (ArrowArray& child : memory->children)
        if (child.release) child.release(&child);
    delete memory;
    array->release = nullptr;
}

ArrayMemory& give_memory(ArrowArray& array, int64_t rows) {
    auto* memory = new ArrayMemory;
    array.private_data = memory;
    array.release = release_array;
    array.buffers = memory->buffers;
    array.length = rows;
    return *memory;
}

void export_column(ArrowBuilder&& built, ArrowArray& array) {
    ArrayMemory& memory = give_memory(array, built.count);
    ArrowBuilder& column = memory.column = std::move(built);
    column.values.reserve(1);  // Arrow wants an address even for no bytes
    array.null_count = column.nulls;
    array.n_buffers = buffers_for(column.width);
    memory.buffers[0] = column.nulls ? column.validity.data() : nullptr;
    memory.buffers[1] = column.width < BITS ? column.offsets.data() : column.values.data();
    memory.buffers[2] = column.values.data();
}

}  // namespace

ArrowBatch import_batch(nb::handle capsule, const Widths& widths) {
    const auto* batch = static_cast<ArrowArray*>(PyCapsule_GetPointer(capsule.ptr(), CAPSULE_NAME));
    if (!batch) throw nb::python_error();
    require_fit(batch->release && size_t(batch->n_children) == widths.size());
    ArrowBatch imported{{}, batch->length};
    for (size_t k = 0; k < widths.size(); k++) {
        const ArrowArray& array = *batch->children[k];
        ArrowColumn& column = imported.columns.emplace_back();
        column.width = widths[k];
        if (column.width == NO_VALUES) continue;
        require_fit(array.n_buffers == buffers_for(column.width));
        column.offset = batch->offset + array.offset;
        column.validity = array.null_count ? static_cast<const uint8_t*>(array.buffers[0]) : nullptr;
        column.offsets = array.buffers[1];
        column.values = static_cast<const char*>(array.buffers[array.n_buffers - 1]);
    }
    return imported;
}

nb::capsule export_batch(std::vector<ArrowBuilder>&& columns, int64_t rows) {
    auto* batch = new ArrowArray;
    nb::capsule owner(batch, CAPSULE_NAME, [](void* pointer) noexcept {
        auto* array = static_cast<ArrowArray*>(pointer);
        if (array->release) array->release(array);
        delete array;
    });
    ArrayMemory& memory = give_memory(*batch, rows);
    memory.children.resize(columns.size());
    for (size_t k = 0; k < columns.size(); k++) {
        export_column(std::move(columns[k]), memory.children[k]);
        memory.child_pointers.push_back(&memory.children[k]);
    }
    batch->n_buffers = 1;
    batch->n_children = int64_t(columns.size());
    batch->children = memory.child_pointers.data();
    return owner;
}

}  // namespace annstore::bindings
