// A native distance, as the tracer measures it.
#pragma once
#include "distances/geometry.hpp"
#include "territories/boundaries.hpp"

namespace annstore {

// Keys make a difference simple. Otherwise distances bend less than their squares: an l_1 one is flat.
inline Units units_under(Form form, const Geometry& geometry) {
    return form == Form::SIMPLE ? geometry.key_units() : Units::DISTANCE;
}

inline Measure native_measure(const std::shared_ptr<const Geometry>& geometry, SiteTable sites, int x_axis,
                              Units units) {
    const bool takes_roots = units != geometry->key_units();
    return [=, query = std::vector<double>(geometry->layout().query_width)](
               const Vec2* points, int count, const Owners& some, double* out) mutable {
        for (int i = 0; i < count; i++) {
            const double input[] = {points[i][x_axis], points[i][1 - x_axis]};
            geometry->prepare(input, {query.data()});
            for (size_t j = 0; j < some.size(); j++)
                out[j * count + i] = geometry->key({query.data()}, sites[some[j]]);
        }
        for (size_t i = 0; takes_roots && i < some.size() * count; i++) out[i] = square_root(out[i]);
    };
}

}  // namespace annstore
