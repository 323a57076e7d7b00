// Reads a payload as 64-bit words, and checks each length and reference. Every fault throws Corrupt.
#pragma once
#include <cstring>
#include <string_view>

#include "base/errors.hpp"
#include "numeric/array_loops.hpp"
#include "records/nodes.hpp"
#include "records/packed.hpp"

namespace annstore {

constexpr size_t WORD = sizeof(uint64_t);

inline void require(bool holds, const char* fault) {
    if (!holds) throw Corrupt(fault);
}

// Format 1 stores its words as eight planes of bytes.
inline void join_planes(std::string_view payload, std::vector<uint64_t>& words) {
    require(payload.size() % WORD == 0, "its length is not a whole number of words");
    words.resize(payload.size() / WORD);
    const auto* bytes = reinterpret_cast<const unsigned char*>(payload.data());
    array_loops().join_bytes(bytes, words.size(), words.data());
}

class WordReader {
public:
    static constexpr size_t MAX_COUNT = 1 << 24;

    // `take_packed` may read one word beyond them.
    WordReader(const uint64_t* words, size_t count) : at(words), left(count) {}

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
        const uint64_t* from = take(count * columns);
        rows.resize(count * width);
        Finiteness finiteness;
        for (size_t k = 0; k < columns; k++) {
            for (size_t j = 0; j < count; j++) {
                finiteness.add(from[k * count + j]);
                std::memcpy(&rows[j * width + k], from + k * count + j, WORD);
            }
        }
        finiteness.check();
    }

    // The ids and the stored columns, each packed. Only the first `wanted` are unpacked.
    void take_sites(LeafRecord& leaf, size_t count, size_t wanted, const RecordShape& shape) {
        constexpr size_t MAX_NUMBERS = 1 << 27;
        // Ids differ, so each takes a bit at least. That bounds the memory that a short payload can claim.
        require(count <= 64 * left && count * shape.stored_width <= MAX_NUMBERS, "a count is out of range");
        leaf.resize(wanted, shape.site_width);
        const uint8_t* layouts = take_layouts(1 + shape.stored_width);
        const PackedColumn of_ids = take_packed(layouts, count);
        of_ids.for_each(wanted, [ids = leaf.ids.data()](size_t j, uint64_t word) { ids[j] = int64_t(word); });
        leaf.id_base = of_ids.packing.base;
        leaf.id_bytes = std::clamp(int(of_ids.packing.width + of_ids.packing.shift + 7) / 8, 1, 8);
        Finiteness finiteness;
        for (int k = 0; k < shape.stored_width; k++) {
            layouts += 2;
            auto store = [&, column = &leaf.sites[k], width = size_t(shape.site_width)](size_t j,
                                                                                        uint64_t word) {
                finiteness.add(word);
                std::memcpy(column + j * width, &word, WORD);
            };
            take_packed(layouts, count).for_each(wanted, store);
        }
        finiteness.check();
    }

    // A packed table's layouts, two bytes for each column. The columns follow.
    const uint8_t* take_layouts(size_t columns) {
        return reinterpret_cast<const uint8_t*>(take(layout_words(columns)));
    }
    PackedColumn take_packed(const uint8_t* layout, size_t count) {
        const Packing packing{*take(1), layout[0], layout[1]};
        require(packing.is_valid(), "a column has no such packing");
        return {packing, take(packing.words_for(count))};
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

    // Adding one to the exponent carries into the sign only if the number is not finite.
    struct Finiteness {
        uint64_t carries = 0;

        void add(uint64_t word) { carries |= (word & uint64_t(0x7ff) << 52) + (uint64_t(1) << 52); }
        void check() const { require(carries >> 63 == 0, "a number is not finite"); }
    };
};

}  // namespace annstore
