// Views of several sites or summaries at once, one in each lane. They read fields as one row does.
#pragma once
#include <utility>

#include "distances/geometry.hpp"
#include "numeric/lanes.hpp"

namespace annstore::ANNSTORE_LEVEL {

using annstore::distance_of;
inline Lanes distance_of(Units key_units, Lanes keys) {
    return key_units == Units::SQUARE ? square_root(keys) : keys;
}

// The selected sites from `first` on. Lanes past the end repeat the last site.
class SiteLanes {
public:
    SiteLanes(const Selection& selection, int first) {
        for (int i = 0; i < LANES; i++) sites[i] = selection[least(first + i, selection.count - 1)];
    }

    Site lane(int i) const { return sites[i]; }
    Lanes at(SiteField field, int index = 0) const {
        return gather(field.first + index, std::make_index_sequence<LANES>{});
    }
    Lanes coordinate(int axis) const { return at({}, axis); }

private:
    Site sites[LANES];

    template <size_t... LANE>
    Lanes gather(int column, std::index_sequence<LANE...>) const {
        return Lanes{sites[LANE].numbers[column]...};
    }
};

// The summaries of a branch's children, from `first` on.
class SummaryLanes {
public:
    SummaryLanes(SummaryColumns children, int first) : numbers(children.numbers + first) {}

    Lanes at(SummaryField field, int index = 0) const {
        return load(numbers + ptrdiff_t(field.first + index) * FANOUT);
    }

private:
    const double* numbers;
};

// The greatest weights of the children from `first` on.
inline Lanes greatest_weights(Extremes extremes, int first) {
    return extremes.weights ? load(extremes.weights + first) : splat(1.0);
}

// Stores `bound(summaries)` for all the children.
template <class Bound>
inline void bound_each(SummaryColumns children, double* out, Bound bound) {
    for (int j = 0; j < FANOUT; j += LANES) store(out + j, bound(SummaryLanes(children, j)));
}

}  // namespace annstore::ANNSTORE_LEVEL
