# distutils: language = c++
"""Bindings of the C++ engine. They check shapes, release the GIL, and decide nothing."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.exc cimport PyErr_CheckSignals
from cython.operator cimport dereference as deref
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.memory cimport shared_ptr, unique_ptr
from libcpp.string cimport string
from libcpp.vector cimport vector

cimport annstore.native.declarations as cpp

import numpy as np

from annstore.errors import CorruptIndexError

cdef object empty = np.empty, float64 = np.dtype(np.float64), int64 = np.dtype(np.int64)


def cpu_runs(str level):
    return cpp.cpu_runs(level.encode())


# A host is any object with read(segment, node) and poll(finished).
cdef int fetch(void* host, uint32_t segment, uint64_t node, string& out) except -1 with gil:
    cdef bytes payload = (<object>host).read(segment, node)
    out.assign(PyBytes_AS_STRING(payload), PyBytes_GET_SIZE(payload))
    return 0


cdef int poll(void* host, int64_t finished) except -1 with gil:
    PyErr_CheckSignals()
    (<object>host).poll(finished)
    return 0


cdef void attach(cpp.Host& native, host) noexcept:
    native.context = <void*>host
    native.on_fetch = fetch
    native.on_poll = poll


cdef int require(bint holds) except -1:
    if not holds:
        raise CorruptIndexError("the index's settings do not fit its records")


cdef object as_array(const void* data, size_t count, dtype):
    array = empty(count, dtype)
    cdef unsigned char[::1] room = array.view(np.uint8)
    if count:
        memcpy(&room[0], data, room.shape[0])
    return array


cdef cpp.SortedIds sorted_ids(const int64_t[::1] ids):
    cdef cpp.SortedIds view
    view.count = ids.shape[0]
    view.ids = &ids[0] if view.count else NULL
    return view


cdef cpp.Cell make_cell(low, high) except *:
    cdef cpp.Cell cell
    require(len(low) == len(high) <= cpp.MAX_CELL_DIM)
    cell.dim = len(low)
    for k in range(cell.dim):
        cell.low[k], cell.high[k] = low[k], high[k]
    return cell


cdef list payloads(cpp.Records& records):
    cdef size_t i, start = 0
    found = []
    for i in range(records.ends.size()):
        found.append(records.bytes.data()[start:records.ends[i]])
        start = records.ends[i]
    return found


@cython.final
cdef class Metric:
    cdef shared_ptr[cpp.Metric] native
    cdef readonly int dim, stored, width, given_width, place_at

    def __init__(self, str family, int dim, int stored, bint weighted, parameters):
        cdef cpp.MetricSpec spec
        spec.family, spec.dim, spec.stored, spec.weighted = family.encode(), dim, stored, weighted
        spec.parameters = parameters
        self.native = cpp.make_metric(spec)
        self.dim, self.stored, self.width = dim, stored, deref(self.native).width
        self.given_width, self.place_at = deref(self.native).given_width, deref(self.native).place_at

    def expand(self, const double[:, ::1] stored):
        require(stored.shape[1] == self.stored)
        expanded = empty((stored.shape[0], self.width))
        cdef double[:, ::1] rows = expanded
        cdef Py_ssize_t i
        cdef const char* fault
        faults = {}
        with nogil:
            for i in range(rows.shape[0]):
                cpp.copy_numbers(&stored[i, 0], self.stored, &rows[i, 0])
                fault = deref(self.native).expand(&rows[i, 0])
                if fault:
                    with gil:
                        faults[i] = fault.decode()
        return expanded, faults

    def distances(self, const double[:, ::1] queries, const double[:, ::1] rows):
        require(queries.shape[1] == self.given_width and rows.shape[1] == self.width)
        result = empty((queries.shape[0], rows.shape[0]))
        cdef double[:, ::1] out = result
        cdef cpp.Metric* metric = self.native.get()
        cdef vector[double] query = vector[double](metric.query_width)
        cdef Py_ssize_t i, j
        with nogil:
            for i in range(out.shape[0]):
                metric.prepare(&queries[i, 0], query.data())
                for j in range(out.shape[1]):
                    out[i, j] = metric.distance(metric.key(query.data(), &rows[j, 0]))
        return result

    def read_leaves(self, host, uint32_t segment, nodes):
        cdef cpp.Host native
        cdef cpp.Decoded record
        cdef vector[int64_t] ids
        cdef vector[double] rows
        attach(native, host)
        for node in nodes:
            cpp.read_record(native, deref(self.native), segment, node, record)
            if record.kind == cpp.TREE_LEAF:
                ids.insert(ids.end(), record.leaf.ids.begin(), record.leaf.ids.end())
                rows.insert(rows.end(), record.leaf.rows.begin(), record.leaf.rows.end())
        expanded = as_array(rows.data(), rows.size(), float64).reshape(-1, self.width)
        return as_array(ids.data(), ids.size(), int64), np.ascontiguousarray(expanded[:, :self.stored])

    def build_tree(self, host, const int64_t[::1] ids, const double[:, ::1] rows, uint64_t first):
        require(0 < ids.shape[0] == rows.shape[0] < 2**31 and rows.shape[1] == self.width)
        leaves = empty(ids.shape[0], int64)
        cdef int64_t[::1] leaf_of = leaves
        cdef cpp.Host native
        cdef cpp.Records records
        cdef cpp.Subtree tree
        attach(native, host)
        records.first = first
        with nogil:
            tree = cpp.build_site_tree(
                deref(self.native), native, &ids[0], &rows[0, 0], ids.shape[0], records, &leaf_of[0]
            )
        return tree, payloads(records), leaves

    def join_trees(self, vector[cpp.Subtree] regions, uint64_t first):
        cdef cpp.Records records
        records.first = first
        return cpp.join_site_trees(deref(self.native), regions, records), payloads(records)

    def build_region(self, host, Segment segment, low, high, int face, cpp.DiagramSettings settings,
                     uint64_t first):
        cdef cpp.Cell cell = make_cell(low, high)
        cdef cpp.Host native
        cdef cpp.Records records
        cdef cpp.DiagramPart part
        require(cell.dim == self.dim)
        attach(native, host)
        cell.face, cell.frame, records.first = face, &segment.native.frame, first
        with nogil:
            part = cpp.build_region(self.native, native, segment.native, cell, settings, records)
        return part, payloads(records)

    def join_regions(self, vector[int] axes, vector[double] cuts, vector[cpp.DiagramPart] regions,
                     uint64_t first):
        cdef cpp.Records records
        require(axes.size() == cuts.size() == regions.size() - 1)
        records.first = first
        return cpp.join_regions(self.dim, axes, cuts, regions, records), payloads(records)

    def thin_cell(self, host, const double[:, ::1] rows, low, high, double eps, bint pairwise):
        cdef cpp.Host native
        cdef cpp.Cell cell = make_cell(low, high)
        require(cell.dim == self.dim and rows.shape[1] == self.width)
        attach(native, host)
        return cpp.thin_one_cell(deref(self.native), native, &rows[0, 0], rows.shape[0], cell, eps, pairwise)

    def audit(self, host, Segment segment):
        cdef cpp.Host native
        attach(native, host)
        tree = cpp.audit_tree(deref(self.native), native, segment.native)
        return tree, cpp.audit_diagram(deref(self.native), native, segment.native)


cdef inline bint is_served(double x, double low, double high, double tiny) noexcept nogil:
    return (low <= x) & (x <= high) & ((x == 0) | (fabs(x) >= tiny))


def unserved(const double[:, :] points, const double[::1] low, const double[::1] high, double tiny):
    cdef Py_ssize_t row, axis
    require(points.shape[1] == low.shape[0] == high.shape[0])
    found = []
    if points.size > 1024 and points.is_c_contig() and cpp.all_within(
        &points[0, 0], points.size, np.max(low), np.min(high), tiny
    ):
        return found
    for row in range(points.shape[0]):
        for axis in range(points.shape[1]):
            if not is_served(points[row, axis], low[axis], high[axis], tiny):
                found.append((row, axis))
                break
    return found


def digest(const int64_t[::1] ids, const int64_t[::1] leaves):
    cdef uint64_t total = 0
    cdef Py_ssize_t i
    require(ids.shape[0] == leaves.shape[0])
    for i in range(ids.shape[0]):
        total += cpp.pair_digest(ids[i], leaves[i])
    return total


@cython.final
cdef class Segment:
    cdef cpp.Segment native
    cdef object deleted

    def __init__(self, int dim, uint32_t number, dict tree, dict diagram=None, deleted=None):
        self.native.number = number
        self.native.tree_root, self.native.tree_records = tree["root"], tree["records"]
        if deleted is not None:
            self.deleted = deleted
            self.native.deleted = sorted_ids(deleted)
        if diagram is None:
            return
        require(dim == len(diagram["low"]) == len(diagram["high"]) <= cpp.MAX_CELL_DIM)
        require(len(diagram["roots"]) in (0, 1, 1 + 2 * dim))
        self.native.charts, self.native.diagram_records = diagram["roots"], diagram["records"]
        self.native.low, self.native.high = diagram["low"], diagram["high"]
        self.native.diagram_eps, self.native.frame.radius = diagram["eps"], diagram["radius"]
        for k in range(dim):
            self.native.frame.centre[k] = diagram["centre"][k]


@cython.final
cdef class Cache:
    cdef unique_ptr[cpp.Cache] native
    cdef Metric metric
    cdef int row_width

    def __init__(self, Metric metric, size_t budget, int row_width):
        require(0 <= row_width <= metric.width)
        self.metric, self.row_width = metric, row_width
        self.native.reset(new cpp.Cache(metric.native, budget, row_width > 0))


@cython.final
cdef class Searcher:
    cdef Cache cache
    cdef vector[cpp.Segment] segments
    cdef object owners
    cdef vector[double] low, high
    cdef double tiny

    def __init__(self, Cache cache, segments, low, high, double tiny):
        require(len(low) == len(high) == cache.metric.dim)
        self.cache, self.owners = cache, list(segments)
        self.low, self.high, self.tiny = low, high, tiny
        for segment in self.owners:
            self.segments.push_back((<Segment?>segment).native)

    cdef cpp.Search* begin(self, cpp.Host& native, host, allowed, excluded) except NULL:
        cdef cpp.Filter choice
        choice.restricted = allowed is not None
        if choice.restricted:
            choice.allowed = sorted_ids(allowed)
        if excluded is not None:
            choice.excluded = sorted_ids(excluded)
        attach(native, host)
        cdef cpp.Search* search = new cpp.Search(deref(self.cache.native), self.segments, native)
        search.filter, search.row_width = choice, self.cache.row_width
        return search

    def nearest(self, host, const double[:, ::1] queries, int k, double eps, double max_distance,
                allowed, excluded, double[:, ::1] distances, int64_t[:, ::1] ids,
                double[:, :, ::1] rows=None):
        cdef Py_ssize_t count = queries.shape[0]
        require(queries.shape[1] == self.cache.metric.given_width and k > 0)
        require(distances.shape[0] == ids.shape[0] == count and distances.shape[1] == ids.shape[1] == k)
        cdef double* room = NULL
        if self.cache.row_width:
            require(rows is not None and rows.size == count * k * self.cache.row_width)
            room = &rows[0, 0, 0]
        cdef cpp.Host native
        cdef unique_ptr[cpp.Search] search
        search.reset(self.begin(native, host, allowed, excluded))
        with nogil:
            deref(search).nearest(
                &queries[0, 0], count, k, eps, max_distance, &distances[0, 0], &ids[0, 0], room
            )
        return deref(search).effort

    def nearest_to_one(self, host, point, int k, double eps):
        """The short path, for a float64 vector that needs no preparing. None for anything else."""
        cdef Py_ssize_t axis, dim = self.low.size()
        cdef double[256] query
        if self.cache.row_width or k < 1 or dim != self.cache.metric.given_width:
            return None
        if not cpp.read_vector(point, dim, query):
            return None
        for axis in range(dim):
            if not is_served(query[axis], self.low[axis], self.high[axis], self.tiny):
                return None
        distances, ids = empty(k, float64), empty(k, int64)
        cdef double* distance_room = <double*>cpp.memory_of(distances)
        cdef int64_t* id_room = <int64_t*>cpp.memory_of(ids)
        cdef cpp.Host native
        cdef unique_ptr[cpp.Search] search
        search.reset(self.begin(native, host, None, None))
        with nogil:
            deref(search).nearest(query, 1, k, eps, cpp.INF, distance_room, id_room, NULL)
        return distances, ids

    def within(self, host, const double[:, ::1] queries, const double[::1] radii, size_t enough,
               allowed, excluded):
        require(queries.shape[1] == self.cache.metric.given_width and radii.shape[0] == queries.shape[0])
        cdef cpp.Host native
        cdef cpp.Matches found
        cdef int64_t done
        cdef unique_ptr[cpp.Search] search
        search.reset(self.begin(native, host, allowed, excluded))
        with nogil:
            done = deref(search).within(&queries[0, 0], queries.shape[0], &radii[0], enough, found)
        cdef size_t count = found.ids.size()
        return (
            done,
            as_array(found.queries.data(), count, int64),
            as_array(found.ids.data(), count, int64),
            as_array(found.distances.data(), count, float64),
            as_array(found.rows.data(), found.rows.size(), float64).reshape(count, self.cache.row_width),
            deref(search).effort,
        )

    def cells(self, host, low, high):
        cdef cpp.Host native
        cdef vector[double] boxes
        cdef size_t i
        cdef cpp.Cell window = make_cell(low, high)
        require(window.dim == self.cache.metric.dim)
        attach(native, host)
        for i in range(self.segments.size()):
            cpp.list_cells(deref(self.cache.native), native, self.segments[i], window, boxes)
        return as_array(boxes.data(), boxes.size(), float64).reshape(-1, 2, window.dim)


cdef int sample_envelope(void* context, const cpp.Cell* boxes, int count, double* floors,
                         double* tangents) except -1 with gil:
    cdef Envelope envelope = <Envelope>context
    cdef int b, k, dim = boxes.dim
    sides = empty((2, count, dim))
    cdef double[:, :, ::1] room = sides
    for b in range(count):
        for k in range(dim):
            room[0, b, k], room[1, b, k] = boxes[b].low[k], boxes[b].high[k]
    cdef const double[::1] at_corners, at_centres
    at_corners, at_centres = envelope.sample(sides[0], sides[1])
    require(at_corners.shape[0] == count * envelope.functions << dim)
    require(at_centres.shape[0] == count * envelope.functions * (dim + 1))
    memcpy(floors, &at_corners[0], 8 * at_corners.shape[0])
    memcpy(tangents, &at_centres[0], 8 * at_centres.shape[0])
    return 0


@cython.final
cdef class Envelope:
    cdef cpp.Envelope native
    cdef object sample
    cdef Py_ssize_t functions, dim
    cdef readonly bint is_complete, saw_sharper_function
    cdef readonly int planes

    def __init__(self, host, sample, int functions, low, high, double curvature, double eps,
                 size_t max_planes):
        cdef cpp.Host native
        cdef cpp.EnvelopeTask task
        attach(native, host)
        self.sample, self.functions, self.dim = sample, functions, len(low)
        task.box, task.functions, task.curvature = make_cell(low, high), functions, curvature
        task.absolute, task.relative, task.max_planes = eps, 0, max_planes
        task.sampler = sample_envelope
        task.context = <void*>self
        self.is_complete = self.native.build(task, native)
        self.saw_sharper_function, self.planes = self.native.saw_sharper_function, self.native.planes.count()
        self.sample = None

    def witnesses(self, const double[:, ::1] points):
        require(self.is_complete and points.shape[1] == self.dim)
        found = empty(points.shape[0], int64)
        cdef int64_t[::1] room = found
        cdef Py_ssize_t i
        with nogil:
            for i in range(points.shape[0]):
                room[i] = self.native.witness(&points[i, 0])
        return found
