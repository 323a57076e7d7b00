// Python's `Searcher`: the segments of one commit, and the cache to search them through.
#pragma once
#include "common.hpp"
#include "search/search.hpp"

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
};

}  // namespace annstore::bindings
