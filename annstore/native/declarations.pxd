# The C++ interfaces that the bindings use.
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libcpp cimport bool
from libcpp.memory cimport shared_ptr
from libcpp.string cimport string
from libcpp.vector cimport vector


cdef extern from "native/python.hpp" namespace "annstore":
    void raise_failure()
    bool read_vector(object vector, Py_ssize_t length, double* out)
    void* memory_of(object array) except NULL

cdef extern from "native/host.hpp" namespace "annstore" nogil:
    cppclass Host:
        void* context
        int (*on_fetch)(void*, uint32_t, uint64_t, string&) except -1 nogil
        int (*on_poll)(void*, int64_t) except -1 nogil

cdef extern from "native/simd.hpp" namespace "annstore" nogil:
    const double INF
    bool all_within(const double* values, size_t count, double low, double high, double tiny)
    bool cpu_runs(const char* level)

cdef extern from "distances/metric.hpp" namespace "annstore" nogil:
    const int MAX_CELL_DIM
    void copy_numbers(const double* source, int count, double* target)

    cppclass Frame:
        double* centre
        double radius

    cppclass Cell:
        int dim, face
        const Frame* frame
        double* low
        double* high

    cppclass MetricSpec:
        string family
        int dim, stored
        bool weighted
        vector[double] parameters

    cppclass Metric:
        int dim, stored, width, given_width, query_width, place_at
        const char* expand(double* row) except +
        void prepare(const double* given, double* query)
        double key(const double* query, const double* row)
        double distance(double key)

    shared_ptr[Metric] make_metric(const MetricSpec& spec) except +raise_failure

    cppclass SortedIds:
        const int64_t* ids
        size_t count

    cppclass Filter:
        bool restricted
        SortedIds allowed, excluded

cdef extern from "storage/nodes.hpp" namespace "annstore" nogil:
    enum NodeKind:
        TREE_LEAF

    cppclass TangentPlanes:
        int count()

    cppclass LeafRecord:
        vector[int64_t] ids
        vector[double] rows

    cppclass Decoded:
        NodeKind kind
        LeafRecord leaf

    cppclass Records:
        uint64_t first
        string bytes
        vector[uint64_t] ends

cdef extern from "search/search.hpp" namespace "annstore" nogil:
    void read_record(Host&, const Metric&, uint32_t segment, uint64_t node, Decoded&) except +raise_failure

    cppclass Cache:
        Cache(shared_ptr[Metric], size_t budget, bool keeps_rows) except +

    cppclass Segment:
        uint32_t number
        uint64_t tree_root
        int64_t tree_records, diagram_records
        SortedIds deleted
        vector[uint64_t] charts
        vector[double] low, high
        Frame frame
        double diagram_eps

    struct Effort:
        int64_t leaves
        int64_t planes
        int64_t evaluations
        int64_t tree_searches

    cppclass Matches:
        vector[int64_t] queries, ids
        vector[double] distances, rows

    cppclass Search:
        Filter filter
        int row_width
        Effort effort
        Search(Cache&, const vector[Segment]&, Host&) except +
        void nearest(const double* queries, int64_t count, int k, double eps, double max_distance,
                     double* distances, int64_t* ids, double* rows) except +raise_failure
        int64_t within(const double* queries, int64_t count, const double* radii, size_t enough,
                       Matches&) except +raise_failure

    void list_cells(Cache&, Host&, const Segment&, const Cell& window, vector[double]&) except +raise_failure

cdef extern from "search/audit.hpp" namespace "annstore" nogil:
    struct Census:
        int64_t records
        int64_t leaves
        int64_t depth
        int64_t shrinks
        int64_t sites
        int64_t search_leaves
        int64_t planes
        uint64_t digest

    uint64_t pair_digest(int64_t id, uint64_t leaf)
    Census audit_tree(const Metric&, Host&, const Segment&) except +raise_failure
    Census audit_diagram(const Metric&, Host&, const Segment&) except +raise_failure

cdef extern from "construct/site_tree.hpp" namespace "annstore" nogil:
    struct Subtree:
        uint64_t root
        int64_t least_id
        int64_t depth
        int64_t leaves
        int64_t shrinks
        vector[double] summary

    Subtree build_site_tree(const Metric&, Host&, const int64_t* ids, const double* rows, int count,
                            Records&, int64_t* leaf_of) except +raise_failure
    Subtree join_site_trees(const Metric&, const vector[Subtree]&, Records&) except +raise_failure

cdef extern from "construct/diagram.hpp" namespace "annstore" nogil:
    struct DiagramPart:
        uint64_t root
        int64_t depth
        int64_t leaves
        int64_t search_leaves
        int64_t planes
        int64_t witnesses
        int64_t convexified

    struct DiagramSettings:
        double eps
        int leaf_cap
        int convexify
        int empty_levels
        bool complete
        bool take_all
        size_t max_candidates
        int64_t base_work
        int64_t work_each
        int64_t base_witnesses
        int64_t witnesses_each

    DiagramPart build_region(shared_ptr[Metric], Host&, const Segment&, const Cell&, const DiagramSettings&,
                             Records&) except +raise_failure
    DiagramPart join_regions(int dim, const vector[int]& axes, const vector[double]& cuts,
                             const vector[DiagramPart]&, Records&) except +raise_failure

cdef extern from "construct/thinning.hpp" namespace "annstore" nogil:
    vector[int] thin_one_cell(const Metric&, Host&, const double* rows, int count, const Cell&, double eps,
                              bool pairwise) except +raise_failure

cdef extern from "construct/envelope.hpp" namespace "annstore" nogil:
    cppclass EnvelopeTask:
        Cell box
        int functions
        double curvature, absolute, relative
        size_t max_planes
        int (*sampler)(void*, const Cell*, int, double*, double*) except -1 nogil
        void* context

    cppclass Envelope:
        TangentPlanes planes
        bool saw_sharper_function
        bool build(const EnvelopeTask&, Host&) except +raise_failure
        int64_t witness(const double* x)
