// The bindings' direct uses of Python's C interface.
#pragma once
#include <Python.h>

#include "native/host.hpp"

namespace annstore {

inline void raise_annstore_error(const char* name, const char* message) {
    PyObject* errors = PyImport_ImportModule("annstore.errors");
    PyObject* kind = errors ? PyObject_GetAttrString(errors, name) : nullptr;
    if (kind) PyErr_SetString(kind, message);
    Py_XDECREF(kind);
    Py_XDECREF(errors);
}

// Copies a float64 vector of that length. Cython's memory views would cost more than a query.
inline bool read_vector(PyObject* vector, Py_ssize_t length, double* out) {
    Py_buffer view;
    if (PyObject_GetBuffer(vector, &view, PyBUF_STRIDES | PyBUF_FORMAT) < 0) return PyErr_Clear(), false;
    bool fits = view.ndim == 1 && view.shape[0] == length && !strcmp(view.format, "d");
    for (Py_ssize_t k = 0; fits && k < length; k++)
        memcpy(out + k, static_cast<char*>(view.buf) + k * view.strides[0], 8);
    PyBuffer_Release(&view);
    return fits;
}

// The memory of an array that the caller owns.
inline void* memory_of(PyObject* array) {
    Py_buffer view;
    if (PyObject_GetBuffer(array, &view, PyBUF_WRITABLE) < 0) return nullptr;
    void* memory = view.buf;
    PyBuffer_Release(&view);
    return memory;
}

// Turns the engine's exceptions into Python's. Call while an exception is being handled.
inline void raise_failure() {
    try {
        throw;
    } catch (const PythonRaised&) {
    } catch (const Corrupt& error) {
        raise_annstore_error("CorruptIndexError", error.what());
    } catch (const Refused& error) {
        raise_annstore_error("InputError", error.what());
    } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
    } catch (const std::exception& error) {
        PyErr_SetString(PyExc_RuntimeError, error.what());
    }
}

}  // namespace annstore
