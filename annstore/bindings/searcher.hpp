// Python's `Searcher`: the segments of one commit, and the cache to search them through.
#pragma once
#include "common.hpp"
#include "search/shape_search.hpp"

namespace annstore::bindings {

struct Searcher {
    Cache& cache;
    const Layout& layout;
    const std::vector<Segment> segments;
    const int result_width;

    Searcher(Cache& cache, std::vector<Segment> segments, int result_width)
        : cache(cache),
          layout(cache.geometry->layout()),
          segments(std::move(segments)),
          result_width(result_width) {
        require_fit(0 <= result_width && result_width <= (cache.keeps_sites ? layout.site_width : 0));
    }

    // Calls work(search) with a search of the kind that suits the cache's rows. Returns its effort.
    template <class Work>
    Effort run(Host& host, Restriction* restriction, Work work) const {
        auto run_with = [&](auto&& search) {
            search.restriction = restriction;
            work(search);
            return search.effort();
        };
        WithoutGil unlocked;
        if (layout.is_of_pieces) return run_with(ShapeSearch(cache, segments, host));
        return run_with(Search(cache, segments, host, result_width));
    }
};

}  // namespace annstore::bindings
