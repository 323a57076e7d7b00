// A packed column: 64-bit words as their differences from the least, in only the bits that vary.
// Sites in a leaf are close together, so this is smaller than zstd makes them, and far quicker to undo.
#pragma once
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

namespace annstore {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

// Word j is base + (field j << shift), and each field has `width` bits.
struct Packing {
    // A field must lie within the eight bytes that it begins in. A wider one takes a whole word.
    static constexpr unsigned MAX_PARTIAL_WIDTH = 56;

    uint64_t base;
    unsigned width;
    unsigned shift;

    bool is_valid() const { return shift < 64 && (width <= MAX_PARTIAL_WIDTH || width == 64); }
    size_t words_for(size_t count) const { return (count * width + 63) / 64; }
};

// The widths and shifts of a table's columns come first, a byte each.
constexpr size_t layout_words(size_t columns) { return (2 * columns + 7) / 8; }

// Appends the base, and then the fields of `count` values that lie `stride` apart.
template <class T>
Packing pack_column(const T* values, size_t count, size_t stride, std::vector<uint64_t>& out) {
    auto word = [&](size_t j) {
        uint64_t bits;
        std::memcpy(&bits, values + j * stride, sizeof bits);
        return bits;
    };
    auto lowest = int64_t(word(0));
    for (size_t j = 1; j < count; j++) lowest = std::min(lowest, int64_t(word(j)));
    Packing packing{uint64_t(lowest), 0, 0};
    uint64_t varying = 0;
    for (size_t j = 0; j < count; j++) varying |= word(j) - packing.base;
    if (varying) {
        packing.shift = __builtin_ctzll(varying);
        packing.width = 64 - __builtin_clzll(varying) - packing.shift;
        if (packing.width > Packing::MAX_PARTIAL_WIDTH) packing.width = 64;
    }
    out.push_back(packing.base);
    const size_t start = out.size();
    out.resize(start + packing.words_for(count));
    for (size_t j = 0; packing.width && j < count; j++) {
        const uint64_t field = (word(j) - packing.base) >> packing.shift;
        const size_t at = start + j * packing.width / 64;
        const unsigned offset = j * packing.width % 64;
        out[at] |= field << offset;
        if (offset + packing.width > 64) out[at + 1] |= field >> (64 - offset);
    }
    return packing;
}

// Appends a table: its layouts, and then each column as it is added.
class TablePacker {
public:
    TablePacker(size_t columns, std::vector<uint64_t>& out) : out(out), layouts(out.size()) {
        out.resize(layouts + layout_words(columns));
    }

    template <class T>
    void add(const T* values, size_t count, size_t stride) {
        const Packing packing = pack_column(values, count, stride, out);
        out[layouts + added / 4] |= uint64_t(packing.shift << 8 | packing.width) << added % 4 * 16;
        added++;
    }

private:
    std::vector<uint64_t>& out;
    const size_t layouts;
    size_t added = 0;
};

// Reading one may read the word after its fields.
struct PackedColumn {
    Packing packing{};
    const uint64_t* fields = nullptr;

    uint64_t at(size_t j) const { return from_bit(j * packing.width); }

    // Calls each(j, word).
    template <class Each>
    void for_each(size_t count, Each each) const {
        const PackedColumn column = *this;  // which the compiler can see that no store changes
        for (size_t j = 0, bit = 0; j < count; j++, bit += column.packing.width)
            each(j, column.from_bit(bit));
    }

private:
    uint64_t from_bit(size_t bit) const {
        const uint64_t mask = packing.width == 64 ? UINT64_MAX : (uint64_t(1) << packing.width) - 1;
        uint64_t loaded;
        std::memcpy(&loaded, reinterpret_cast<const unsigned char*>(fields) + bit / 8, sizeof loaded);
        return packing.base + ((loaded >> bit % 8 & mask) << packing.shift);
    }
};

}  // namespace annstore
