// One point or a handful, from Python's arguments to its result in one call. It declines whatever is
// not plainly valid, and the general path then answers or says what is wrong.
//
// It uses NumPy's own C interface, since an nb::ndarray would cost as much as the query.
#include <pthread.h>

#include <array>

#include "searcher.hpp"

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <numpy/ndarrayobject.h>

namespace annstore::bindings {
namespace {

constexpr Py_ssize_t MAX_POINTS = 127;
constexpr Py_ssize_t MAX_NUMBERS = 1024;
constexpr Py_ssize_t MAX_RESULTS = 4096;
constexpr Py_ssize_t MAX_EXCLUDED = 256;

std::atomic<int> forks{0};

// Null unless it is an array of exactly NumPy's class, in native byte order. A subclass may have a mask.
PyArrayObject* as_plain_array(nb::handle object) {
    auto* array = reinterpret_cast<PyArrayObject*>(object.ptr());
    return PyArray_CheckExact(object.ptr()) && PyArray_ISNOTSWAPPED(array) ? array : nullptr;
}

template <class T>
T item_at(PyArrayObject* array, npy_intp offset) {
    T value;
    std::memcpy(&value, PyArray_BYTES(array) + offset, sizeof value);
    return value;
}

nb::object owned(PyObject* made) {
    if (!made) throw nb::python_error();
    return nb::steal(made);
}

template <class T>
T* data_of(nb::handle array) {
    return static_cast<T*>(PyArray_DATA(reinterpret_cast<PyArrayObject*>(array.ptr())));
}

bool is_list_or_tuple(PyObject* object) { return PyList_CheckExact(object) || PyTuple_CheckExact(object); }

// Of a list or a tuple.
Py_ssize_t length_of(PyObject* list) { return PySequence_Fast_GET_SIZE(list); }
PyObject* item_of(PyObject* list, Py_ssize_t i) { return PySequence_Fast_GET_ITEM(list, i); }

// A bool is no integer here.
bool read_integer(PyObject* object, int64_t& out) {
    int overflows = 0;
    if (!PyLong_CheckExact(object)) return false;
    out = PyLong_AsLongLongAndOverflow(object, &overflows);
    return !overflows;
}

bool read_number(PyObject* object, double& out) {
    int64_t integer = 0;
    if (PyFloat_Check(object)) out = PyFloat_AS_DOUBLE(object);
    else if (read_integer(object, integer)) out = double(integer);
    else return false;
    return true;
}

struct Points {
    std::array<double, MAX_NUMBERS> numbers;
    Py_ssize_t count = 0;
    bool is_alone = false;

    bool make_room(Py_ssize_t points, int dim) {
        count = points;
        return 0 < count && count <= MAX_POINTS && count * dim <= MAX_NUMBERS;
    }

    bool read_array(PyArrayObject* array, int dim) {
        const bool is_double = PyArray_TYPE(array) == NPY_DOUBLE;
        const int last = PyArray_NDIM(array) - 1;
        if (!is_double && PyArray_TYPE(array) != NPY_FLOAT) return false;
        is_alone = last == 0;
        if ((!is_alone && last != 1) || PyArray_DIM(array, last) != dim) return false;
        if (!make_room(is_alone ? 1 : PyArray_DIM(array, 0), dim)) return false;
        for (Py_ssize_t i = 0; i < count; i++) {
            for (int k = 0; k < dim; k++) {
                npy_intp offset = i * PyArray_STRIDE(array, 0) + k * PyArray_STRIDE(array, last);
                numbers[i * dim + k] =
                    is_double ? item_at<double>(array, offset) : item_at<float>(array, offset);
            }
        }
        return true;
    }

    bool read_list(PyObject* list, int dim) {
        if (!is_list_or_tuple(list) || length_of(list) == 0) return false;
        is_alone = !is_list_or_tuple(item_of(list, 0));
        if (!make_room(is_alone ? 1 : length_of(list), dim)) return false;
        for (Py_ssize_t i = 0; i < count; i++) {
            PyObject* point = is_alone ? list : item_of(list, i);
            if (!is_list_or_tuple(point) || length_of(point) != dim) return false;
            for (int k = 0; k < dim; k++)
                if (!read_number(item_of(point, k), numbers[i * dim + k])) return false;
        }
        return true;
    }
};

struct ExcludedIds {
    std::array<int64_t, MAX_EXCLUDED> ids;
    Py_ssize_t count = 0;

    bool read_array(PyArrayObject* array) {
        if (PyArray_TYPE(array) != NPY_INT64 || PyArray_NDIM(array) != 1) return false;
        count = PyArray_DIM(array, 0);
        if (count > MAX_EXCLUDED) return false;
        for (Py_ssize_t i = 0; i < count; i++) ids[i] = item_at<int64_t>(array, i * PyArray_STRIDE(array, 0));
        return true;
    }

    bool read_list(PyObject* list) {
        count = 1;
        if (!is_list_or_tuple(list)) return read_integer(list, ids[0]);
        count = length_of(list);
        if (count > MAX_EXCLUDED) return false;
        for (Py_ssize_t i = 0; i < count; i++)
            if (!read_integer(item_of(list, i), ids[i])) return false;
        return true;
    }

    IdSet to_set() {
        std::sort(ids.begin(), ids.begin() + count);
        return {ids.data(), size_t(count)};
    }
};

// The coordinates that a distance serves.
struct Domain {
    std::vector<double> low;
    std::vector<double> high;
    double tiny;

    bool holds(const Geometry& geometry, const Points& points) const {
        const size_t dim = low.size();
        for (Py_ssize_t i = 0; i < points.count; i++) {
            const double* point = &points.numbers[i * dim];
            for (size_t k = 0; k < dim; k++)
                if (!is_served(point[k], low[k], high[k], tiny)) return false;
            if (geometry.fault_of(point)) return false;
        }
        return true;
    }
};

using Watched = nb::ndarray<const uint64_t, nb::shape<1>>;

class SmallCalls {
public:
    SmallCalls(const Searcher& searcher, nb::object host, nb::type_object result_type, double eps,
               std::vector<double> low, std::vector<double> high, double tiny, const Watched& watched,
               uint64_t commit)
        : searcher(searcher),
          host_object(std::move(host)),
          result_type(std::move(result_type)),
          default_eps(eps),
          domain{std::move(low), std::move(high), tiny},
          watched(watched),
          commit(commit) {
        const size_t dim = searcher.layout.dim;
        require_fit(domain.low.size() == dim && domain.high.size() == dim);
        require_fit(!searcher.result_width && searcher.layout.input_width == searcher.layout.dim);
        if (PyArray_ImportNumPyAPI() < 0) throw nb::python_error();
        require_fit(PyType_IsSubtype(tuple_type(), &PyTuple_Type));
    }

    // Another process writes the watched number. A lock in the cache may not have survived a fork.
    bool is_current() const {
        return __atomic_load_n(watched.data(), __ATOMIC_ACQUIRE) < commit &&
               forks_seen == forks.load(std::memory_order_relaxed);
    }

    nb::object query(nb::handle given, nb::handle k, nb::handle eps, nb::handle max_distance,
                     nb::handle exclude, nb::handle workers) const {
        const int dim = searcher.layout.dim;
        Points points;
        Request request;
        if (!is_current() || !read_request(k, eps, max_distance, workers, request)) return nb::none();
        PyArrayObject* array = as_plain_array(given);
        if (!(array ? points.read_array(array, dim) : points.read_list(given.ptr(), dim))) return nb::none();
        if (points.count * request.k > MAX_RESULTS || !domain.holds(*searcher.cache.geometry, points))
            return nb::none();
        if (exclude.is_none()) return answer(points, request, nullptr);
        ExcludedIds excluded;
        array = as_plain_array(exclude);
        if (!(array ? excluded.read_array(array) : excluded.read_list(exclude.ptr()))) return nb::none();
        Restriction restriction(std::nullopt, excluded.to_set(), searcher.segments);
        return answer(points, request, &restriction);
    }

private:
    const Searcher& searcher;
    const nb::object host_object;
    const nb::type_object result_type;
    const double default_eps;
    const Domain domain;
    const Watched watched;
    const uint64_t commit;
    const int forks_seen = forks;

    PyTypeObject* tuple_type() const { return reinterpret_cast<PyTypeObject*>(result_type.ptr()); }

    bool read_request(nb::handle k, nb::handle eps, nb::handle max_distance, nb::handle workers,
                      Request& request) const {
        int64_t wanted = 0;
        int64_t threads = 0;
        if (!read_integer(k.ptr(), wanted) || wanted < 1 || wanted > MAX_RESULTS) return false;
        if (!read_integer(workers.ptr(), threads) || threads != 1) return false;
        request = {int(wanted), default_eps};
        if (!eps.is_none() && !read_number(eps.ptr(), request.eps)) return false;
        if (!read_number(max_distance.ptr(), request.max_distance)) return false;
        return 0 <= request.eps && request.eps <= 1 && request.max_distance >= 0;
    }

    nb::object answer(const Points& points, const Request& request, Restriction* restriction) const {
        const npy_intp lengths[] = {points.count, request.k};
        const int axes = points.is_alone ? 1 : 2;
        nb::object distances = owned(PyArray_SimpleNew(axes, lengths + 2 - axes, NPY_DOUBLE));
        nb::object ids = owned(PyArray_SimpleNew(axes, lengths + 2 - axes, NPY_INT64));
        const Results out{data_of<double>(distances), data_of<int64_t>(ids)};
        PythonHost host(host_object);
        const Queries queries{points.numbers.data(), points.count};
        searcher.run(host, restriction, [&](auto& search) { search.nearest(queries, request, out); });
        // A named tuple's own constructor is Python code.
        nb::object result = owned(tuple_type()->tp_alloc(tuple_type(), 2));
        PyTuple_SET_ITEM(result.ptr(), 0, distances.release().ptr());
        PyTuple_SET_ITEM(result.ptr(), 1, ids.release().ptr());
        return result;
    }
};

}  // namespace

void bind_small_calls(nb::module_& module) {
    constexpr int SELF = 1;
    constexpr int SEARCHER = 2;
    pthread_atfork(nullptr, nullptr, [] { forks++; });
    nb::class_<SmallCalls>(module, "SmallCalls",
                           "It serves this process, while the number in `watched` is below `commit`.")
        .def(nb::init<const Searcher&, nb::object, nb::type_object, double, std::vector<double>,
                      std::vector<double>, double, const Watched&, uint64_t>(),
             "searcher"_a, "host"_a, "result_type"_a, "eps"_a, "low"_a, "high"_a, "tiny"_a, "watched"_a,
             "commit"_a, nb::keep_alive<SELF, SEARCHER>())
        .def("is_current", &SmallCalls::is_current)
        .def("query", &SmallCalls::query, "points"_a.none(), "k"_a.none(), "eps"_a.none(),
             "max_distance"_a.none(), "exclude"_a.none(), "workers"_a.none(),
             nb::sig("def query(self, points: object, k: object, eps: object, max_distance: object, "
                     "exclude: object, workers: object) -> typing.Any"),
             "The result, or None if it declines.");
}

}  // namespace annstore::bindings
