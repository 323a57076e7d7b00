// Routes each query, segment by segment, to one diagram leaf or to the site tree.
#include "search/search.hpp"

#include "search/locality.hpp"

namespace annstore {
namespace {

// The processor's own prefetcher carries on from there in a longer leaf.
inline void prefetch(const Leaf& leaf) {
    constexpr ptrdiff_t LINES = 20;
    const char* data = reinterpret_cast<const char*>(leaf.block.data);
    for (ptrdiff_t line = 0; line < LINES; line++) __builtin_prefetch(data + 64 * line);
}

// Large groups let stragglers share leaves, which happens only in many dimensions.
int group_size_for(int dim, int k, int64_t queries) {
    constexpr int MAX_HITS = 1 << 16;
    int64_t most = least<int64_t>(dim > MAX_LOCAL_DIM ? 4096 : 128, queries);
    return int(greatest<int64_t>(least<int64_t>(MAX_HITS / k, most), 1));
}

}  // namespace

Search::Search(Cache& cache, const std::vector<Segment>& segments, Host& host, int result_width)
    : cursor(cache, host),
      geometry(cursor.geometry),
      layout(geometry.layout()),
      segments(segments),
      scanner(geometry, result_width),
      tree(cursor, scanner) {
    assert(result_width <= layout.site_width && (cache.keeps_sites || !result_width));
}

// Returns the filter for that segment, or null if it passes every site.
const Filter* Search::turn_to(const Segment& segment) {
    tree.turn_to(segment);
    filter.deleted = segment.deleted;
    return filter.passes_all() ? nullptr : &filter;
}

// A leaf proves only that its winner is near the best of all sites. If that winner does not
// qualify, the site that should replace it may have been dropped.
bool Search::answer_if_winner_qualifies(const Leaf& leaf, Query query, Nearest& best, double max_distance) {
    Hit winner{};
    Nearest unfiltered(geometry.key_units(), INF, 0, 1, &winner);
    scanner.scan(leaf, query, unfiltered);
    best.evaluations += unfiltered.evaluations;
    if (!unfiltered.count() || winner.distance > max_distance || !filter.passes(winner.id)) return false;
    best.offer(winner, 0);
    return true;
}

// Returns a mask of the queries that it answered.
inline uint64_t Search::answer_from_diagram(Locator& locator, const Group& batch, double max_distance) {
    constexpr int AHEAD = 3;  // queries between asking for a leaf's memory and scanning it
    const Leaf* leaves[Locator::BATCH];
    locator.locate(batch.queries, batch.count, leaves);
    bool all_sites_qualify = filter.passes_all() && max_distance == INF;
    uint64_t answered = 0;
    for (int i = -AHEAD; i < batch.count; i++) {
        if (i + AHEAD < batch.count && leaves[i + AHEAD]) prefetch(*leaves[i + AHEAD]);
        if (i < 0 || !leaves[i]) continue;
        if (all_sites_qualify) scanner.scan(*leaves[i], query_at(batch, i), batch.bests[i]);
        else if (!answer_if_winner_qualifies(*leaves[i], query_at(batch, i), batch.bests[i], max_distance))
            continue;
        answered |= uint64_t(1) << i;
    }
    return answered;
}

void Search::search_segment(const Segment& segment, const Group& group, const Request& request) {
    const Filter* active = turn_to(segment);
    bool diagram_serves =
        request.k == 1 && !segment.diagram.roots.empty() && request.eps >= segment.diagram.eps;
    Locator locator(cursor, segment, group.count, request.eps == 0 ? geometry.least_exact_depth() : 0);
    for (int first = 0; first < group.count; first += Locator::BATCH) {
        Group batch{query_at(group, first).numbers, group.bests + first,
                    least(Locator::BATCH, group.count - first)};
        cursor.renew();
        cursor.host.tick(batch.count);
        for (int i = 0; i < batch.count; i++) batch.bests[i].filter = active;
        uint64_t answered = diagram_serves ? answer_from_diagram(locator, batch, request.max_distance) : 0;
        for (uint64_t rest = low_bits(batch.count) & ~answered; rest; rest &= rest - 1) {
            int i = first_bit(rest);
            tree.search(query_at(batch, i), batch.bests[i]);
        }
    }
    tree.finish();
}

inline void Search::report(const Hit* hits, int count, const Results& out, size_t at) const {
    for (int j = 0; j < count; j++) {
        out.distances[at + j] = hits[j].distance;
        out.ids[at + j] = hits[j].id;
        if (scanner.result_width)
            scanner.copy_columns(hits[j].id, out.columns + (at + j) * scanner.result_width);
    }
}

void Search::nearest(const double* inputs, int64_t count, const Request& request, const Results& out) {
    constexpr int AHEAD = 16;  // queries between asking for an input's memory and preparing it
    assert(request.k >= 1);
    const size_t k = request.k;
    const int group_size = group_size_for(layout.dim, request.k, count);
    const std::vector<uint32_t> order = locality_order(layout, inputs, count);
    auto number_of = [&](int64_t turn) -> size_t { return order.empty() ? turn : order[turn]; };
    std::vector<double> queries(size_t(group_size) * layout.query_width);
    std::vector<Hit> hits(group_size * k);
    const Nearest empty(geometry.key_units(), request.max_distance, request.eps, request.k, nullptr);
    std::vector<Nearest> bests;
    bests.reserve(group_size);

    for (int64_t first = 0; first < count; first += group_size) {
        const int size = int(least<int64_t>(group_size, count - first));
        bests.clear();
        for (int i = 0; i < size; i++) {
            size_t number = number_of(first + i);
            if (first + i + AHEAD < count)
                __builtin_prefetch(inputs + number_of(first + i + AHEAD) * layout.input_width);
            __builtin_prefetch(out.distances + number * k, 1);
            __builtin_prefetch(out.ids + number * k, 1);
            geometry.prepare(inputs + number * layout.input_width,
                             {&queries[size_t(i) * layout.query_width]});
            bests.emplace_back(empty, &hits[i * k]);
        }
        for (const Segment& segment : segments)
            search_segment(segment, {queries.data(), bests.data(), size}, request);
        for (int i = 0; i < size; i++) {
            size_t at = number_of(first + i) * k;
            report(bests[i].sorted(), bests[i].count(), out, at);
            for (size_t j = bests[i].count(); j < k; j++) {
                out.distances[at + j] = INF;
                out.ids[at + j] = MISSING;
            }
            scanner.effort.evaluations += bests[i].evaluations;
        }
        scanner.forget_columns();
        cursor.host.advance(size);
    }
}

int64_t Search::within(const double* inputs, int64_t count, const double* radii, size_t enough,
                       Matches& matches) {
    std::vector<double> query(layout.query_width);
    std::vector<Hit> hits;
    int64_t done = 0;
    for (; done < count && matches.ids.size() < enough; done++) {
        geometry.prepare(inputs + done * layout.input_width, {query.data()});
        hits.clear();
        Nearest all(geometry.key_units(), radii[done], hits);
        for (const Segment& segment : segments) {
            all.filter = turn_to(segment);
            tree.search({query.data()}, all);
        }
        std::sort(hits.begin(), hits.end());
        size_t at = matches.ids.size();
        size_t end = at + hits.size();
        matches.queries.resize(end, done);
        matches.ids.resize(end);
        matches.distances.resize(end);
        matches.columns.resize(end * scanner.result_width);
        report(hits.data(), int(hits.size()),
               {matches.distances.data(), matches.ids.data(), matches.columns.data()}, at);
        scanner.effort.evaluations += all.evaluations;
        scanner.forget_columns();
        cursor.host.advance(1);
    }
    return done;
}

}  // namespace annstore
