#include "records/row_block.hpp"

#include "records/words.hpp"

namespace annstore {
namespace {

enum Nulls : uint8_t { NONE_NULL, SOME_NULL, ALL_NULL };

constexpr size_t FIELD = sizeof(uint32_t);
constexpr size_t MAX_BLOCK_ROWS = 1 << 14;
constexpr size_t MAX_BLOCK_BYTES = 1 << 30;

// The ends of values take two bytes each in a column that is shorter than this, and otherwise four.
constexpr size_t SHORT_COLUMN = 1 << 16;

size_t number_at(const char* at, size_t bytes) {
    uint16_t narrow = 0;
    uint32_t wide = 0;
    if (bytes == sizeof narrow) std::memcpy(&narrow, at, sizeof narrow);
    else std::memcpy(&wide, at, sizeof wide);
    return narrow | wide;
}

void put_number(char* at, size_t number, size_t bytes) {
    const auto narrow = uint16_t(number);
    const auto wide = uint32_t(number);
    if (bytes == sizeof narrow) std::memcpy(at, &narrow, sizeof narrow);
    else std::memcpy(at, &wide, sizeof wide);
}

std::string_view take_front(std::string_view& rest, size_t bytes) {
    require(bytes <= rest.size(), "it is shorter than its contents");
    rest.remove_prefix(bytes);
    return {rest.data() - bytes, bytes};
}

bool bit_at(const void* bits, int64_t number) {
    return static_cast<const uint8_t*>(bits)[number / 8] >> number % 8 & 1;
}

// Returns the new bytes, which are zero.
char* grow(std::vector<char>& bytes, size_t more) {
    bytes.resize(bytes.size() + more);
    return bytes.data() + bytes.size() - more;
}

void set_bit(void* bits, size_t number) { static_cast<uint8_t*>(bits)[number / 8] |= 1U << number % 8; }

// Calls work(size), with the size as a constant where it is a usual one. Such a copy is then one instruction.
template <class Work>
void with_size(size_t size, Work work) {
    if (size == 8) work(std::integral_constant<size_t, 8>{});
    else if (size == 4) work(std::integral_constant<size_t, 4>{});
    else work(size);
}

template <class Row>
void gather_values(const char* from, const Row* rows, size_t count, size_t size, char* to) {
    with_size(size, [=](auto known) {
        for (size_t i = 0; i < count; i++) std::memcpy(to + i * known, from + rows[i] * known, known);
    });
}

// `values` is scratch space.
void append_column(const ArrowColumn& column, const int64_t* rows, size_t count,
                   std::vector<std::string_view>& values, std::string& out) {
    const size_t start = out.size();
    const size_t width = column.width == BITS ? 1 : std::max<int32_t>(column.width, 0);
    const bool is_plain = column.is_plain();
    size_t present = is_plain ? count : 0;
    size_t value_bytes = width * count;
    for (size_t i = 0; i < count && !is_plain; i++) {
        const bool has_value = column.has_value(rows[i]);
        values[i] = has_value ? column.value(rows[i]) : std::string_view();
        present += has_value;
        if (!width) value_bytes += values[i].size();
    }
    out.push_back(char(present == count ? NONE_NULL : present ? SOME_NULL : ALL_NULL));
    if (!present) return;

    const size_t validity_at = out.size() + FIELD;
    const size_t ends_at = validity_at + (present == count ? 0 : (count + 7) / 8);
    const bool is_short = ends_at + 2 * count + value_bytes - start < SHORT_COLUMN;
    const size_t end_bytes = width ? 0 : is_short ? 2 : FIELD;
    const size_t values_at = ends_at + end_bytes * count;
    if (values_at + value_bytes > MAX_BLOCK_BYTES) throw Refused("a row is over the limit of 1 GiB");
    out.resize(values_at + value_bytes);
    char* bytes = out.data();
    put_number(bytes + validity_at - FIELD, width, FIELD);
    if (is_plain) return gather_values(&column.value(0).front(), rows, count, width, bytes + values_at);
    size_t end = 0;
    for (size_t i = 0; i < count; i++) {
        if (present < count && column.has_value(rows[i])) set_bit(bytes + validity_at, i);
        values[i].copy(bytes + values_at + end, values[i].size());
        end += width ? width : values[i].size();
        if (!width) put_number(bytes + ends_at + i * end_bytes, end, end_bytes);
    }
}

template <class Offset>
std::string_view between_offsets(const ArrowColumn& column, int64_t row) {
    const Offset* offsets = static_cast<const Offset*>(column.offsets) + row;
    return {column.values + offsets[0], size_t(offsets[1] - offsets[0])};
}

// Each row gets the offset at which its value ends.
template <class Offset>
void append_varying(const StoredColumn& column, const int32_t* rows, size_t count, std::vector<char>& offsets,
                    std::vector<char>& values) {
    constexpr size_t SHORT_VALUE = 16;  // is copied whole with what follows it, which needs no call
    size_t end = values.size();
    char* next_offset = grow(offsets, count * sizeof(Offset));
    for (size_t i = 0; i < count; i++, next_offset += sizeof(Offset)) {
        const std::string_view value = column.has_value(rows[i]) ? column.value(rows[i]) : std::string_view();
        if (end + value.size() + SHORT_VALUE > values.size())
            values.resize(end + value.size() + SHORT_VALUE * (count - i));
        if (!value.empty() && value.size() <= SHORT_VALUE && column.bytes_from(value) >= SHORT_VALUE)
            std::memcpy(&values[end], value.data(), SHORT_VALUE);
        else value.copy(&values[end], value.size());
        end += value.size();
        const auto offset = Offset(end);
        std::memcpy(next_offset, &offset, sizeof offset);
    }
    if (size_t(Offset(end)) != end) throw Refused("over 2 GB of one column of text were asked for at once");
    values.resize(end);
}

}  // namespace

bool ArrowColumn::has_value(int64_t row) const {
    return width != NO_VALUES && (!validity || bit_at(validity, offset + row));
}

std::string_view ArrowColumn::value(int64_t row) const {
    static constexpr char BOOLEANS[] = {0, 1};
    if (width > 0) return {values + (offset + row) * width, size_t(width)};
    if (width == BITS) return {&BOOLEANS[bit_at(values, offset + row)], 1};
    if (width == OFFSETS_32) return between_offsets<int32_t>(*this, offset + row);
    return between_offsets<int64_t>(*this, offset + row);
}

std::vector<size_t> stored_bytes(const std::vector<ArrowColumn>& columns, size_t rows) {
    size_t of_every_row = 0;
    for (const ArrowColumn& column : columns) of_every_row += column.is_plain() ? column.width : 0;
    std::vector<size_t> bytes(rows, of_every_row);
    for (const ArrowColumn& column : columns) {
        for (int64_t row = 0; size_t(row) < rows && !column.is_plain(); row++)
            if (column.has_value(row)) bytes[row] += column.value(row).size() + (column.width < BITS ? 2 : 0);
    }
    return bytes;
}

std::string encode_rows(const std::vector<ArrowColumn>& columns, const int64_t* rows, size_t count) {
    assert(0 < count && count <= MAX_BLOCK_ROWS);
    std::string payload((2 + columns.size()) * FIELD, 0);
    std::vector<std::string_view> values(count);
    put_number(payload.data(), count, FIELD);
    put_number(payload.data() + FIELD, columns.size(), FIELD);
    for (size_t k = 0; k < columns.size(); k++) {
        append_column(columns[k], rows, count, values, payload);
        put_number(payload.data() + (2 + k) * FIELD, payload.size(), FIELD);
    }
    return payload;
}

StoredColumn::StoredColumn(std::string_view body, size_t rows) : values(body) {
    const auto nulls = uint8_t(take_front(values, 1)[0]);
    require(nulls <= ALL_NULL, "a column has no such form");
    is_all_null = nulls == ALL_NULL;
    if (is_all_null) return;
    width = number_at(&take_front(values, FIELD).front(), FIELD);
    if (nulls == SOME_NULL)
        validity = reinterpret_cast<const uint8_t*>(take_front(values, (rows + 7) / 8).data());
    if (width) {
        require(values.size() == width * rows, "a column does not have a value for each row");
        return;
    }
    end_bytes = body.size() < SHORT_COLUMN ? 2 : FIELD;
    ends = take_front(values, end_bytes * rows).data();
}

std::string_view StoredColumn::value(size_t row) const {
    if (width) return {values.data() + row * width, width};
    const size_t start = row ? number_at(ends + (row - 1) * end_bytes, end_bytes) : 0;
    const size_t end = number_at(ends + row * end_bytes, end_bytes);
    require(start <= end && end <= values.size(), "a value lies outside its column");
    return {values.data() + start, end - start};
}

RowBlock::RowBlock(std::string_view payload, size_t rows) : payload(payload), rows(rows) {
    std::string_view rest = payload;
    const char* counts = take_front(rest, 2 * FIELD).data();
    require(number_at(counts, FIELD) == rows && rows <= MAX_BLOCK_ROWS, "it does not have a row for each id");
    column_count = number_at(counts + FIELD, FIELD);
    take_front(rest, column_count * FIELD);
}

StoredColumn RowBlock::column(size_t number) const {
    require(number < column_count, "it lacks a column");
    const char* ends = payload.data() + 2 * FIELD;
    const size_t start = number ? number_at(ends + (number - 1) * FIELD, FIELD) : (2 + column_count) * FIELD;
    const size_t end = number_at(ends + number * FIELD, FIELD);
    require(start <= end && end <= payload.size(), "a column lies outside it");
    return {payload.substr(start, end - start), rows};
}

ArrowBuilder::ArrowBuilder(int32_t width) : width(width), offsets(width < BITS ? -width : 0) {}

void ArrowBuilder::append(const StoredColumn& column, const int32_t* rows, size_t more) {
    const size_t first = count;
    count += int64_t(more);
    validity.resize((count + 7) / 8);
    size_t marked = 0;
    if (column.has_no_nulls()) {
        for (; marked < more && (first + marked) % 8; marked++) set_bit(validity.data(), first + marked);
        std::fill_n(validity.data() + (first + marked) / 8, (more - marked) / 8, UINT8_MAX);
        marked += (more - marked) / 8 * 8;
    }
    for (; marked < more; marked++) {
        if (column.has_value(rows[marked])) set_bit(validity.data(), first + marked);
        else nulls++;
    }
    if (width == OFFSETS_32) return append_varying<int32_t>(column, rows, more, offsets, values);
    if (width == OFFSETS_64) return append_varying<int64_t>(column, rows, more, offsets, values);
    const size_t size = std::abs(width);
    values.resize(width == BITS ? validity.size() : count * size);
    if (width > 0 && column.has_no_nulls() && column.has_width(size))
        return gather_values(&column.value(0).front(), rows, more, size, values.data() + first * size);
    for (size_t i = 0; i < more; i++) {
        if (!column.has_value(rows[i])) continue;
        const std::string_view value = column.value(rows[i]);
        require(value.size() == size, "a value does not fit its column's type");
        if (width != BITS) value.copy(values.data() + (first + i) * size, size);
        else if (value[0]) set_bit(values.data(), first + i);
    }
}

// 64-bit FNV-1a, and then MurmurHash3's finaliser, which lets the last bytes reach the high bits.
uint64_t hash_of_key(std::string_view key) {
    uint64_t hash = 0xcbf29ce484222325;
    for (const char byte : key) hash = (hash ^ uint8_t(byte)) * 0x100000001b3;
    hash = (hash ^ hash >> 33) * 0xff51afd7ed558ccd;
    hash = (hash ^ hash >> 33) * 0xc4ceb9fe1a85ec53;
    return hash ^ hash >> 33;
}

}  // namespace annstore
