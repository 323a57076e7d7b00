// Queries.
#include "search/search.hpp"

#include "common.hpp"
#include "search/cells.hpp"

namespace annstore::bindings {
namespace {

using OptionalIds = std::optional<Ids>;
using EffortCounts = nb::typed<nb::dict, nb::str, int>;

EffortCounts counts_of(const Effort& effort) {
    nb::dict counts;
    counts["leaves"] = effort.leaves;
    counts["planes"] = effort.planes;
    counts["evaluations"] = effort.evaluations;
    counts["tree_searches"] = effort.tree_searches;
    return EffortCounts(counts);
}

Filter filter_of(const OptionalIds& allowed, const OptionalIds& excluded) {
    Filter filter;
    filter.is_restricted = allowed.has_value();
    if (allowed) filter.allowed = {allowed->data(), allowed->size()};
    if (excluded) filter.excluded = {excluded->data(), excluded->size()};
    return filter;
}

// The buffer protocol, for one point. An ndarray would cost as much as the query.
class Buffer {
public:
    Buffer(nb::handle object, int flags) : is_open(PyObject_GetBuffer(object.ptr(), &view, flags) == 0) {
        if (!is_open) PyErr_Clear();
    }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() {
        if (is_open) PyBuffer_Release(&view);
    }

    template <class T>
    T* data() const {
        if (!is_open) throw std::bad_alloc();
        return static_cast<T*>(view.buf);
    }

    // False unless it is a float64 vector of that length.
    bool read_vector(Py_ssize_t length, double* out) const {
        if (!is_open || view.ndim != 1 || view.shape[0] != length || std::strcmp(view.format, "d") != 0)
            return false;
        for (Py_ssize_t k = 0; k < length; k++)
            std::memcpy(out + k, data<char>() + k * view.strides[0], sizeof(double));
        return true;
    }

private:
    Py_buffer view{};
    bool is_open;
};

class Searcher {
public:
    Searcher(Cache& cache, std::vector<Segment> segments, int result_width, std::vector<double> low,
             std::vector<double> high, double tiny)
        : cache(cache),
          layout(cache.geometry->layout()),
          segments(std::move(segments)),
          result_width(result_width),
          low(std::move(low)),
          high(std::move(high)),
          tiny(tiny) {
        require_fit(int(this->low.size()) == layout.dim && int(this->high.size()) == layout.dim);
        require_fit(0 <= result_width && result_width <= (cache.keeps_sites ? layout.site_width : 0));
    }

    EffortCounts nearest(nb::handle host_object, const Table& inputs, double eps, double max_distance,
                         const OptionalIds& allowed, const OptionalIds& excluded,
                         const Array<double, 2>& distances, const Array<int64_t, 2>& ids,
                         const std::optional<Array<double, 3>>& columns) const {
        const size_t count = inputs.shape(0);
        const size_t k = ids.shape(1);
        require_fit(int(inputs.shape(1)) == layout.input_width && k > 0 && k <= INT32_MAX);
        require_fit(ids.size() == count * k && distances.size() == count * k);
        require_fit((columns ? columns->size() : 0) == count * k * result_width);
        PythonHost host(host_object);
        Search search(cache, segments, host, result_width);
        search.filter = filter_of(allowed, excluded);
        {
            nb::gil_scoped_release unlocked;
            Results out{distances.data(), ids.data(), columns ? columns->data() : nullptr};
            search.nearest(inputs.data(), int64_t(count), {int(k), eps, max_distance}, out);
        }
        return counts_of(search.effort());
    }

    std::optional<nb::tuple> nearest_to_one(nb::handle host_object, nb::handle point, int k,
                                            double eps) const {
        double input[MAX_DIM];
        if (result_width || k < 1 || layout.input_width != layout.dim) return std::nullopt;
        if (!Buffer(point, PyBUF_STRIDES | PyBUF_FORMAT).read_vector(layout.dim, input)) return std::nullopt;
        for (int axis = 0; axis < layout.dim; axis++)
            if (!is_served(input[axis], low[axis], high[axis], tiny)) return std::nullopt;
        nb::object distances = new_array(k, float_type);
        nb::object ids = new_array(k, id_type);
        Results out{Buffer(distances, PyBUF_WRITABLE).data<double>(),
                    Buffer(ids, PyBUF_WRITABLE).data<int64_t>()};
        PythonHost host(host_object);
        {
            nb::gil_scoped_release unlocked;
            Search(cache, segments, host).nearest(input, 1, {k, eps, INF}, out);
        }
        return nb::make_tuple(distances, ids);
    }

    std::tuple<int64_t, Array<int64_t, 1>, Array<int64_t, 1>, Array<double, 1>, Array<double, 2>,
               EffortCounts>
    within(nb::handle host_object, const Table& inputs, const Numbers& radii, size_t enough,
           const OptionalIds& allowed, const OptionalIds& excluded) const {
        require_fit(int(inputs.shape(1)) == layout.input_width && radii.size() == inputs.shape(0));
        PythonHost host(host_object);
        Search search(cache, segments, host, result_width);
        search.filter = filter_of(allowed, excluded);
        Matches found;
        int64_t done = 0;
        {
            nb::gil_scoped_release unlocked;
            done = search.within(inputs.data(), int64_t(radii.size()), radii.data(), enough, found);
        }
        size_t count = found.ids.size();
        return {done,
                to_array(std::move(found.queries), count),
                to_array(std::move(found.ids), count),
                to_array(std::move(found.distances), count),
                to_array(std::move(found.columns), count, result_width),
                counts_of(search.effort())};
    }

    Array<double, 3> cells(nb::handle host_object, const std::vector<double>& from,
                           const std::vector<double>& to) const {
        Cell window = make_box(from, to);
        require_fit(window.dim == layout.dim);
        PythonHost host(host_object);
        std::vector<double> boxes;
        for (const Segment& segment : segments) list_cells(cache, host, segment, window, boxes);
        size_t count = boxes.size() / 2 / window.dim;
        return to_array(std::move(boxes), count, 2, window.dim);
    }

private:
    Cache& cache;
    const Layout& layout;
    const std::vector<Segment> segments;
    const int result_width;
    // The domain of a query.
    const std::vector<double> low;
    const std::vector<double> high;
    const double tiny;
    const nb::object numpy = nb::module_::import_("numpy");
    const nb::object new_array = numpy.attr("empty");
    const nb::object float_type = numpy.attr("dtype")("float64");
    const nb::object id_type = numpy.attr("dtype")("int64");
};

}  // namespace

void bind_search(nb::module_& module) {
    constexpr int SELF = 1;
    constexpr int CACHE = 2;
    constexpr int SEGMENTS = 3;
    auto construct_cache = [](Cache* self, const SharedGeometry& geometry, size_t budget, bool keeps_sites) {
        new (self) Cache(geometry.shared, budget, keeps_sites);
    };
    nb::class_<Cache>(module, "Cache")
        .def("__init__", construct_cache, "geometry"_a, "budget"_a, "keeps_sites"_a);
    nb::class_<Searcher>(module, "Searcher", "It holds on to `segments`, which must not change.")
        .def(nb::init<Cache&, std::vector<Segment>, int, std::vector<double>, std::vector<double>, double>(),
             "cache"_a, "segments"_a, "result_width"_a, "low"_a, "high"_a, "tiny"_a,
             nb::keep_alive<SELF, CACHE>(), nb::keep_alive<SELF, SEGMENTS>())
        .def("nearest", &Searcher::nearest, "host"_a, "queries"_a, "eps"_a, "max_distance"_a,
             "allowed"_a.none(), "excluded"_a.none(), "distances"_a.noconvert(), "ids"_a.noconvert(),
             "columns"_a.noconvert().none(),
             "Fills the arrays, whose second axis gives k, and counts the work.")
        .def("nearest_to_one", &Searcher::nearest_to_one, "host"_a, "point"_a, "k"_a, "eps"_a,
             "(distances, ids) for a float64 vector that needs no preparing, and None for anything else.")
        .def("within", &Searcher::within, "host"_a, "queries"_a, "radii"_a, "enough"_a, "allowed"_a.none(),
             "excluded"_a.none(),
             "How many queries were done; their matches' queries, ids, distances and columns; and the work.")
        .def("cells", &Searcher::cells, "host"_a, "low"_a, "high"_a);
}

}  // namespace annstore::bindings
