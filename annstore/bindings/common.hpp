// What the bindings share. They check shapes, release the GIL, and decide nothing.
#pragma once
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "base/host.hpp"
#include "distances/geometry.hpp"
#include "gil.hpp"

namespace annstore::bindings {

namespace nb = nanobind;
using namespace nb::literals;

template <class T, size_t DIMENSIONS>
using Array = nb::ndarray<nb::numpy, T, nb::ndim<DIMENSIONS>, nb::c_contig>;
using Numbers = Array<const double, 1>;
using Table = Array<const double, 2>;
using Ids = Array<const int64_t, 1>;

// Hands a vector to NumPy, without a copy.
template <class T, class... Lengths>
Array<T, sizeof...(Lengths)> to_array(std::vector<T>&& values, Lengths... lengths) {
    auto owned = std::make_unique<std::vector<T>>(std::move(values));
    owned->reserve(1);  // NumPy wants an address even for no numbers
    T* data = owned->data();
    nb::capsule owner(owned.release(),
                      [](void* vector) noexcept { delete static_cast<std::vector<T>*>(vector); });
    return {data, {size_t(lengths)...}, owner};
}

// Sizes come from the file in the end, so a misfit is damage.
inline void require_fit(bool holds) {
    if (!holds) throw Corrupt("the index's settings do not fit its records");
}

inline SiteTable site_table(const Geometry& geometry, const Table& sites) {
    require_fit(int(sites.shape(1)) == geometry.layout().site_width && sites.shape(0) <= INT32_MAX);
    return {sites.data(), geometry.layout().site_width};
}

inline Cell make_box(const std::vector<double>& low, const std::vector<double>& high) {
    require_fit(!low.empty() && low.size() == high.size() && low.size() <= MAX_CELL_DIM);
    Cell box;
    box.dim = int(low.size());
    std::copy(low.begin(), low.end(), box.low);
    std::copy(high.begin(), high.end(), box.high);
    return box;
}

inline Frame make_frame(const std::vector<double>& centre, double radius) {
    require_fit(centre.size() <= MAX_CELL_DIM);
    Frame frame;
    std::copy(centre.begin(), centre.end(), frame.centre);
    frame.radius = radius;
    return frame;
}

// Whether a distance serves this coordinate.
inline bool is_served(double x, double low, double high, double tiny) {
    return low <= x && x <= high && (x == 0 || magnitude(x) >= tiny);
}

// Python's `Geometry`.
struct SharedGeometry {
    std::shared_ptr<const Geometry> shared;

    const Geometry& operator*() const { return *shared; }
    const Layout& layout() const { return shared->layout(); }
};

// A Host of search/host.py. It must be destroyed with the GIL held.
class PythonHost final : public Host {
public:
    explicit PythonHost(nb::handle object) : object(object) {}

    std::string_view read(uint32_t segment, uint64_t node) override;
    std::vector<std::string_view> read_some(uint32_t segment, const uint64_t* nodes, size_t count) override;

private:
    nb::handle object;
    nb::object last_read;

    void poll(int64_t progress) override;
};

void bind_distances(nb::module_& module);
void bind_shapes(nb::module_& module);
void bind_records(nb::module_& module);
void bind_rows(nb::module_& module);
void bind_buckets(nb::module_& module);
void bind_construct(nb::module_& module);
void bind_search(nb::module_& module);
void bind_territories(nb::module_& module);
void bind_small_calls(nb::module_& module);

}  // namespace annstore::bindings
