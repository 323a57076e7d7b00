// The module annstore.bindings.engine, and how errors cross into Python.
#include "common.hpp"
#include "numeric/levels.hpp"

namespace annstore::bindings {

namespace {

void set_error(const char* name, const std::exception& error) {
    nb::object kind = nb::module_::import_("annstore.errors").attr(name);
    PyErr_SetString(kind.ptr(), error.what());
}

// Any other exception passes on to nanobind's own translator.
void translate(const std::exception_ptr& thrown, void*) {
    try {
        std::rethrow_exception(thrown);
    } catch (const Corrupt& error) {
        set_error("CorruptIndexError", error);
    } catch (const Refused& error) {
        set_error("InputError", error);
    }
}

}  // namespace
}  // namespace annstore::bindings

NB_MODULE(engine, module) {
    using namespace annstore::bindings;
    module.doc() = "The bindings of annstore's C++ engine. They are private.";
    nb::set_leak_warnings(false);  // an index may well be open when the program ends
    nb::register_exception_translator(translate);
    module.def("available_levels", annstore::available_levels);
    module.def("use_level", annstore::use_level, "name"_a);
    bind_distances(module);
    bind_shapes(module);
    bind_records(module);
    bind_rows(module);
    bind_buckets(module);
    bind_construct(module);
    bind_search(module);
    bind_territories(module);
    bind_small_calls(module);
}
