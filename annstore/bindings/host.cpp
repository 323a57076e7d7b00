// How the engine's calls reach a Python host.
#include "common.hpp"

namespace annstore::bindings {
namespace {

// As storage/records.py packs it.
class Key {
public:
    Key(uint32_t segment, uint64_t node) {
        for (int i = 0; i < 4; i++) bytes[3 - i] = char(segment >> 8 * i);
        for (int i = 0; i < 8; i++) bytes[11 - i] = char(node >> 8 * i);
    }

    nb::bytes to_python() const { return nb::bytes(bytes, sizeof bytes); }

    // False unless the content ends in this key.
    bool strip_from(std::string_view& content) const {
        const std::string_view key(bytes, sizeof bytes);
        if (content.size() < key.size() || content.substr(content.size() - key.size()) != key) return false;
        content.remove_suffix(key.size());
        return true;
    }

private:
    char bytes[12];
};

nb::object call(nb::handle object, const char* method, nb::handle first, nb::handle second = {}) {
    const nb::object function = object.attr(method);
    PyObject* result = or_sleep_at_exit(
        [&] { return PyObject_CallFunctionObjArgs(function.ptr(), first.ptr(), second.ptr(), nullptr); });
    if (!result) throw nb::python_error();
    return nb::steal(result);
}

// The memory belongs to the sequence, and outlives the item.
std::string_view content_of(nb::handle sequence, Py_ssize_t number) {
    nb::object item = nb::steal(PySequence_GetItem(sequence.ptr(), number));
    Py_buffer view;
    if (!item.is_valid() || PyObject_GetBuffer(item.ptr(), &view, PyBUF_SIMPLE) < 0) throw nb::python_error();
    std::string_view content(static_cast<const char*>(view.buf), view.len);
    PyBuffer_Release(&view);
    return content;
}

}  // namespace

std::string_view PythonHost::read(uint32_t segment, uint64_t node) {
    WithGil locked;
    last_read = call(object, "read", nb::int_(segment), nb::int_(node));
    auto bytes = nb::cast<nb::bytes>(last_read);
    return {bytes.c_str(), bytes.size()};
}

// Whatever is amiss with a record, `read` comes to it in the end, and says what.
std::vector<std::string_view> PythonHost::read_some(uint32_t segment, const uint64_t* nodes, size_t count) {
    constexpr size_t MAX_KEYS = 512;
    if (count == 1) return {read(segment, nodes[0])};
    count = least(count, MAX_KEYS);
    std::vector<std::string_view> payloads;
    {
        WithGil locked;
        last_read.reset();  // so that the next records take the same memory
        nb::list keys;
        for (size_t i = 0; i < count; i++) keys.append(Key(segment, nodes[i]).to_python());
        last_read = call(object, "read_some", keys);
        payloads.resize(least(count, nb::len(last_read)));
        for (size_t i = 0; i < payloads.size(); i++) payloads[i] = content_of(last_read, Py_ssize_t(i));
    }
    size_t sound = 0;
    while (sound < payloads.size() && Key(segment, nodes[sound]).strip_from(payloads[sound])) sound++;
    if (!sound) return {read(segment, nodes[0])};
    payloads.resize(sound);
    return payloads;
}

void PythonHost::poll(int64_t progress) {
    WithGil locked;
    if (PyErr_CheckSignals() < 0) throw nb::python_error();
    call(object, "poll", nb::int_(progress));
}

}  // namespace annstore::bindings
