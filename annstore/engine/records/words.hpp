// Reads a payload as 64-bit words, and checks each length and reference. Every fault throws Corrupt.
#pragma once
#include <cstring>
#include <string_view>

#include "base/errors.hpp"
#include "distances/cell.hpp"
#include "numeric/array_loops.hpp"
#include "records/nodes.hpp"

namespace annstore {

constexpr size_t WORD = sizeof(uint64_t);

inline void require(bool holds, const char* fault) {
    if (!holds) throw Corrupt(fault);
}

// A payload is stored as eight planes of bytes, so that it compresses.
inline void unpack_words(std::string_view payload, std::vector<uint64_t>& words) {
    require(payload.size() % WORD == 0, "its length is not a whole number of words");
    words.resize(payload.size() / WORD);
    const auto* bytes = reinterpret_cast<const unsigned char*>(payload.data());
    array_loops().join_bytes(bytes, words.size(), words.data());
}

class WordReader {
public:
    static constexpr size_t MAX_COUNT = 1 << 24;

    explicit WordReader(const std::vector<uint64_t>& words) : at(words.data()), left(words.size()) {}

    bool is_finished() const { return left == 0; }

    const uint64_t* take(size_t count) {
        require(count <= left, "it is shorter than its contents");
        at += count;
        left -= count;
        return at - count;
    }

    size_t take_count(size_t low, size_t high) {
        uint64_t count = *take(1);
        require(low <= count && count <= high, "a count is out of range");
        return count;
    }

    template <class T>
    void take_all(std::vector<T>& values, size_t count) {
        const uint64_t* from = take(count);
        values.resize(count);
        if (count) std::memcpy(values.data(), from, WORD * count);
    }

    // Fills the first `columns` of `count` rows.
    void take_columns(std::vector<double>& rows, size_t count, size_t width, size_t columns) {
        constexpr uint64_t EXPONENT = uint64_t(0x7ff) << 52;
        const uint64_t* from = take(count * columns);
        rows.resize(count * width);
        // Adding one to the exponent carries into the sign only if the number is not finite.
        uint64_t carries = 0;
        for (size_t i = 0; i < count * columns; i++) carries |= (from[i] & EXPONENT) + (uint64_t(1) << 52);
        require(carries >> 63 == 0, "a number is not finite");
        double* to = rows.data();
        if (columns == width && width <= MAX_CELL_DIM)
            with_dim(int(width), [&](auto known) { transpose(from, count, known, known, to); });
        else transpose(from, count, width, columns, to);
    }

    void take_sites(LeafRecord& leaf, size_t count, const RecordShape& shape) {
        take_all(leaf.ids, count);
        take_columns(leaf.sites, count, shape.site_width, shape.stored_width);
        leaf.scanned = int(count);
        leaf.planes.centre.clear();
        leaf.planes.columns.clear();
        leaf.planes.witnesses.clear();
    }

    // Children are written before their parents, so no walk can loop.
    void take_children(std::vector<Child>& children, size_t count, uint64_t parent) {
        const uint64_t* from = take(count);
        children.resize(count);
        for (size_t j = 0; j < count; j++) {
            children[j] = Child::from_word(from[j]);
            require(children[j].node < parent, "a child reference points forwards");
        }
    }

private:
    const uint64_t* at;
    size_t left;

    // `Size` is a number, or a constant, for which the loop is vectorised.
    template <class Size>
    static void transpose(const uint64_t* __restrict from, size_t count, Size width, Size columns,
                          double* __restrict to) {
        for (size_t j = 0; j < count; j++)
            for (size_t k = 0; k < size_t(columns); k++)
                std::memcpy(to + j * width + k, from + k * count + j, WORD);
    }
};

}  // namespace annstore
