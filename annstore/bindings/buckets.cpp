// Sorts the sites of a build into regions and ranges of ids.
#include "construct/buckets.hpp"

#include "common.hpp"

namespace annstore::bindings {
namespace {

template <class BucketOf>
Array<int64_t, 1> buckets_of(size_t rows, BucketOf bucket_of) {
    std::vector<int64_t> buckets(rows);
    {
        WithoutGil unlocked;
        for (size_t row = 0; row < rows; row++) buckets[row] = bucket_of(row);
    }
    return to_array(std::move(buckets), rows);
}

Array<int64_t, 1> regions_of(const Ids& axes, const Numbers& positions, const Ids& tie_ids,
                             const Table& points, const Ids& ids) {
    require_fit(axes.size() == positions.size() && axes.size() == tie_ids.size() &&
                ids.size() == points.shape(0));
    const RegionCuts cuts{axes.data(), positions.data(), tie_ids.data(), axes.size()};
    return buckets_of(ids.size(), [&, width = points.shape(1)](size_t row) {
        return cuts.region_of(points.data() + row * width, ids.data()[row]);
    });
}

Array<int64_t, 1> ranges_of(const Ids& cuts, const Ids& ids) {
    return buckets_of(ids.size(), [&, count = cuts.size()](size_t row) {
        return range_of(cuts.data(), count, ids.data()[row]);
    });
}

std::tuple<Array<int64_t, 1>, std::vector<size_t>> group_rows(const Ids& buckets, size_t count) {
    std::vector<int64_t> order(buckets.size());
    std::vector<size_t> edges;
    {
        WithoutGil unlocked;
        edges = group(buckets.data(), order.size(), count, order.data());
    }
    return {to_array(std::move(order), buckets.size()), edges};
}

}  // namespace

void bind_buckets(nb::module_& module) {
    module.def("regions_of", regions_of, "axes"_a, "cuts"_a, "tie_ids"_a, "points"_a, "ids"_a);
    module.def("ranges_of", ranges_of, "cuts"_a, "ids"_a,
               "How many of the ascending cuts are at most each id.");
    module.def("group", group_rows, "buckets"_a, "count"_a,
               "A stable order by bucket, and the buckets' edges in it.");
}

}  // namespace annstore::bindings
