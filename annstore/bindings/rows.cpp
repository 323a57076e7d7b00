// Blocks of kept columns: written from Arrow, and read as Arrow or as Python's own values.
#include "arrow.hpp"
#include "records/reader.hpp"

namespace annstore::bindings {
namespace {

using Payloads = nb::typed<nb::list, nb::bytes>;
// A row for each block: its node, its number of rows, and the first and the end of its part of `Picks`.
using Blocks = Array<const int64_t, 2>;
using Picks = std::optional<Array<const int32_t, 1>>;  // rows within their blocks. Without them, every row

std::tuple<Payloads, std::vector<size_t>> encode_blocks(nb::handle capsule, const Widths& widths,
                                                        const Ids& order,
                                                        const std::optional<Ids>& other_bytes,
                                                        size_t max_rows, size_t max_bytes) {
    const ArrowBatch batch = import_batch(capsule, widths);
    const int64_t* rows = order.data();
    const size_t count = order.size();
    require_fit(std::all_of(rows, rows + count, [&](int64_t row) { return 0 <= row && row < batch.rows; }));
    require_fit(max_rows > 0 && (!other_bytes || int64_t(other_bytes->size()) == batch.rows));
    std::vector<std::string> blocks;
    std::vector<size_t> edges{0};
    {
        WithoutGil unlocked;
        auto end_block = [&](size_t end) {
            blocks.push_back(encode_rows(batch.columns, rows + edges.back(), end - edges.back()));
            edges.push_back(end);
        };
        const std::vector<size_t> row_bytes = stored_bytes(batch.columns, batch.rows);
        size_t bytes = 0;
        for (size_t i = 0; i < count; i++) {
            const size_t own = row_bytes[rows[i]] + (other_bytes ? other_bytes->data()[rows[i]] : 0);
            bytes += own;
            if (i == edges.back() || (i - edges.back() < max_rows && bytes <= max_bytes)) continue;
            end_block(i);
            bytes = own;
        }
        if (count) end_block(count);
    }
    nb::list payloads;
    for (std::string& block : blocks) {
        payloads.append(nb::bytes(block.data(), block.size()));
        block = std::string();
    }
    return {Payloads(payloads), edges};
}

// Calls take(block, rows, count) for each block until it returns false. Returns how many it was given.
template <class Take>
size_t read_blocks(Host& host, uint32_t segment, const Blocks& blocks, const Picks& picks, Take take) {
    enum Field : uint8_t { NODE, ROWS, FIRST, END, FIELDS };
    constexpr int64_t MAX_ROWS = 1 << 14;
    require_fit(blocks.shape(1) == FIELDS);
    std::vector<uint64_t> nodes(blocks.shape(0));
    for (size_t i = 0; i < nodes.size(); i++) nodes[i] = blocks.data()[i * FIELDS + NODE];
    std::vector<int32_t> every_row;
    size_t done = 0;
    while (done < nodes.size()) {
        for (const std::string_view payload : host.read_some(segment, &nodes[done], nodes.size() - done)) {
            const int64_t* block = blocks.data() + done++ * FIELDS;
            const int64_t count = picks ? block[END] - block[FIRST] : block[ROWS];
            require_fit(0 <= count && block[ROWS] <= MAX_ROWS);
            require_fit(!picks || (0 <= block[FIRST] && size_t(block[END]) <= picks->size()));
            while (!picks && int64_t(every_row.size()) < count)
                every_row.push_back(int32_t(every_row.size()));
            const int32_t* rows = picks ? picks->data() + block[FIRST] : every_row.data();
            require_fit(
                std::all_of(rows, rows + count, [&](int32_t row) { return 0 <= row && row < block[ROWS]; }));
            host.tick(count);
            try {
                if (!take(RowBlock(payload, block[ROWS]), rows, count)) return done;
            } catch (const Corrupt& fault) {
                throw_damaged(segment, block[NODE], fault.what());
            }
        }
    }
    return done;
}

std::tuple<nb::capsule, size_t> read_columns(nb::handle host_object, uint32_t segment, const Blocks& blocks,
                                             const Picks& picks, const std::vector<size_t>& positions,
                                             const Widths& widths, size_t enough) {
    require_fit(positions.size() == widths.size());
    PythonHost host(host_object);
    std::vector<ArrowBuilder> columns(widths.begin(), widths.end());
    int64_t total = 0;
    size_t done = 0;
    {
        WithoutGil unlocked;
        done = read_blocks(host, segment, blocks, picks,
                           [&](RowBlock block, const int32_t* rows, int64_t count) {
                               size_t bytes = 0;
                               for (size_t k = 0; k < columns.size(); k++) {
                                   columns[k].append(block.column(positions[k]), rows, count);
                                   bytes += columns[k].bytes();
                               }
                               total += count;
                               return bytes < enough;
                           });
    }
    return {export_batch(std::move(columns), total), done};
}

template <class T>
T stored_number(std::string_view value) {
    T number;
    if (value.size() != sizeof number) throw Corrupt("a value does not fit its column's type");
    std::memcpy(&number, value.data(), value.size());
    return number;
}

// `code` is a number's character in Python's `struct`, or 'u' for text and 'y' for bytes.
nb::object python_value(const StoredColumn& column, size_t row, char code) {
    if (!column.has_value(row)) return nb::none();
    const std::string_view value = column.value(row);
    switch (code) {
        case 'd': return nb::float_(stored_number<double>(value));
        case 'f': return nb::float_(double(stored_number<float>(value)));
        case 'q': return nb::int_(stored_number<int64_t>(value));
        case 'i': return nb::int_(stored_number<int32_t>(value));
        case 'h': return nb::int_(stored_number<int16_t>(value));
        case '?': return nb::bool_(stored_number<uint8_t>(value) != 0);
        case 'y': return nb::bytes(value.data(), value.size());
        default: require_fit(code == 'u');
    }
    PyObject* text = PyUnicode_DecodeUTF8(value.data(), Py_ssize_t(value.size()), nullptr);
    if (text) return nb::steal(text);
    if (!PyErr_ExceptionMatches(PyExc_UnicodeDecodeError)) throw nb::python_error();
    PyErr_Clear();
    throw Corrupt("its text is not UTF-8");
}

nb::list read_values(nb::handle host_object, uint32_t segment, const Blocks& blocks, const Picks& picks,
                     size_t position, char code) {
    PythonHost host(host_object);
    nb::list values;
    read_blocks(host, segment, blocks, picks, [&](RowBlock block, const int32_t* rows, int64_t count) {
        const StoredColumn column = block.column(position);
        for (int64_t i = 0; i < count; i++) values.append(python_value(column, rows[i], code));
        return true;
    });
    return values;
}

// Some columns of a segment, each with its name in a dict, its position in a block and its code.
struct RowFields {
    std::vector<std::tuple<nb::str, size_t, char>> fields;

    void fill(const nb::dict& record, const nb::bytes& payload, size_t rows, size_t row) const {
        require_fit(row < rows);
        try {
            const RowBlock block({payload.c_str(), payload.size()}, rows);
            for (const auto& [name, position, code] : fields)
                record[name] = python_value(block.column(position), row, code);
        } catch (const Corrupt& fault) {
            throw Corrupt(std::string("a record of kept columns is damaged: ") + fault.what());
        }
    }
};

// Each is the high bits of a key's hash, as a positive int64 whose `spare_bits` lowest are 0.
int64_t place_of_key(std::string_view key, int spare_bits) {
    require_fit(0 <= spare_bits && spare_bits < 63);
    return int64_t(hash_of_key(key) >> (spare_bits + 1) << spare_bits);
}

Array<int64_t, 1> places_of_keys(const std::vector<nb::bytes>& keys, int spare_bits) {
    std::vector<int64_t> places;
    places.reserve(keys.size());
    for (const nb::bytes& key : keys) places.push_back(place_of_key({key.c_str(), key.size()}, spare_bits));
    return to_array(std::move(places), keys.size());
}

Array<int64_t, 1> places_of_column(nb::handle capsule, int32_t width, int spare_bits) {
    const ArrowBatch batch = import_batch(capsule, {width});
    std::vector<int64_t> places(batch.rows);
    {
        WithoutGil unlocked;
        for (int64_t row = 0; row < batch.rows; row++)
            if (batch.columns[0].has_value(row))
                places[row] = place_of_key(batch.columns[0].value(row), spare_bits);
    }
    return to_array(std::move(places), batch.rows);
}

}  // namespace

void bind_rows(nb::module_& module) {
    module.def("encode_blocks", encode_blocks, "batch"_a, "widths"_a, "order"_a, "other_bytes"_a.none(),
               "max_rows"_a, "max_bytes"_a,
               "The payloads of blocks of the rows in that order, and their edges in it. A row also counts "
               "for its `other_bytes`.");
    module.def("read_columns", read_columns, "host"_a, "segment"_a, "blocks"_a, "picks"_a.none(),
               "positions"_a, "widths"_a, "enough"_a,
               nb::sig("def read_columns(host: object, segment: int, blocks: object, picks: object, "
                       "positions: list[int], widths: list[int], enough: int) -> tuple[object, int]"),
               "A batch from the first blocks, which has about `enough` bytes, and how many blocks it took.");
    module.def("read_values", read_values, "host"_a, "segment"_a, "blocks"_a, "picks"_a.none(), "position"_a,
               "code"_a);
    nb::class_<RowFields>(module, "RowFields")
        .def(nb::init<std::vector<std::tuple<nb::str, size_t, char>>>(), "fields"_a)
        .def("fill", &RowFields::fill, "record"_a, "payload"_a, "rows"_a, "row"_a);
    module.def("places_of_keys", places_of_keys, "keys"_a, "spare_bits"_a);
    module.def("places_of_column", places_of_column, "batch"_a, "width"_a, "spare_bits"_a);
}

}  // namespace annstore::bindings
