// The payload of a block of kept columns: a few hundred rows, stored a column at a time, so that one
// value or one column can be read without the others. docs/format.md gives the bytes.
#pragma once
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace annstore {

// How Arrow lays out a column that is not nested. A positive number is the bytes of each value.
enum ArrowWidth : int32_t { NO_VALUES = 0, BITS = -1, OFFSETS_32 = -4, OFFSETS_64 = -8 };

// A column in Arrow's memory, which is trusted.
struct ArrowColumn {
    int32_t width;
    int64_t offset;
    const uint8_t* validity;  // null if every row has a value
    const void* offsets;
    const char* values;

    bool is_plain() const { return width > 0 && !validity; }
    bool has_value(int64_t row) const;
    // A boolean is given as one byte.
    std::string_view value(int64_t row) const;
};

// About what each row adds to a block.
std::vector<size_t> stored_bytes(const std::vector<ArrowColumn>& columns, size_t rows);
std::string encode_rows(const std::vector<ArrowColumn>& columns, const int64_t* rows, size_t count);

// One column of a payload, which must outlive it. Every fault throws Corrupt.
class StoredColumn {
public:
    StoredColumn(std::string_view body, size_t rows);

    bool has_value(size_t row) const {
        return !is_all_null && (!validity || validity[row / 8] >> row % 8 & 1);
    }
    bool has_no_nulls() const { return !is_all_null && !validity; }
    bool has_width(size_t bytes) const { return width == bytes; }
    // Only for a row that has one.
    std::string_view value(size_t row) const;
    // From the start of one of its values to the end of the last.
    size_t bytes_from(std::string_view value) const { return values.data() + values.size() - value.data(); }

private:
    bool is_all_null = false;
    const uint8_t* validity = nullptr;
    size_t width = 0;  // 0 if the values vary in length
    size_t end_bytes = 0;
    const char* ends = nullptr;
    std::string_view values;
};

class RowBlock {
public:
    // Checks that it has that many rows and that its list of columns is whole.
    RowBlock(std::string_view payload, size_t rows);

    size_t columns() const { return column_count; }
    StoredColumn column(size_t number) const;

private:
    std::string_view payload;
    size_t rows;
    size_t column_count = 0;
};

// Gathers stored values into Arrow's buffers.
struct ArrowBuilder {
    int32_t width;
    int64_t count = 0;
    int64_t nulls = 0;
    std::vector<uint8_t> validity;
    std::vector<char> offsets;
    std::vector<char> values;

    explicit ArrowBuilder(int32_t width);
    void append(const StoredColumn& column, const int32_t* rows, size_t more);
    size_t bytes() const { return offsets.size() + values.size(); }
};

// The hash by which the directory of keys orders them. It is part of the file format.
uint64_t hash_of_key(std::string_view key);

}  // namespace annstore
