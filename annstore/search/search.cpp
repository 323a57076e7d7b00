// Routes each query, segment by segment, to one diagram leaf or to the site tree.
#include "search/search.hpp"

#include <cfloat>

#include "search/locality.hpp"
#include "search/rays.hpp"

namespace annstore {

constexpr int AHEAD = 3;  // queries between asking for a leaf's memory and scanning it

// The processor's own prefetcher carries on from there in a longer leaf.
static inline void prefetch(const Leaf& leaf) {
    const char* data = reinterpret_cast<const char*>(leaf.block.data);
    for (int line = 0; line < 20; line++) __builtin_prefetch(data + 64 * line);
}

// Keys and distances round differently, and a limit must include its boundary exactly.
double Search::largest_key(double distance) const {
    double key = metric.squared ? distance * distance : distance;
    if (key >= DBL_MAX) return DBL_MAX;
    while (metric.distance(key) > distance) key = std::nextafter(key, 0);
    while (key > 0 && metric.distance(std::nextafter(key, INF)) <= distance) key = std::nextafter(key, INF);
    return key;
}

const Filter* Search::turn_to(const Segment& next) {
    if (segment != &next) root_epoch = -1;
    segment = &next;
    filter.deleted = next.deleted;
    return filter.is_open() ? nullptr : &filter;
}

inline void Search::scan(const Leaf& leaf, const double* query, Nearest& best) {
    effort.leaves++;
    effort.planes += leaf.block.count + leaf.planes;
    if (leaf.block.count) metric.scan(leaf.block, query, best);
    if (leaf.planes) {
        const double* centre = leaf.plane_data;
        int64_t slot = leaf.witnesses[lowest_plane(centre + metric.dim, leaf.planes, leaf.planes, metric.dim,
                                                   centre, query)];
        best.evaluations++;
        best.offer(metric.key(query, leaf.rows + slot * metric.width), leaf.block.ids[slot], int(slot));
    }
    if (!row_width) return;
    for (int slot : entered) {
        const double* row = leaf.rows + size_t(slot) * metric.width;
        found_rows[leaf.block.ids[slot]].assign(row, row + row_width);
    }
    entered.clear();
}

// A leaf proves only that its winner is near the best of all sites. If that winner does not
// qualify, the site that should replace it may have been dropped.
bool Search::answer_from(const Leaf& leaf, const double* query, Nearest& best, double max_key) {
    if (!best.filter && max_key == DBL_MAX) return scan(leaf, query, best), true;
    Hit winner;
    Nearest any(&winner, 1, DBL_MAX, 1);
    any.entered = best.entered;
    scan(leaf, query, any);
    best.evaluations += any.evaluations;
    if (!any.count() || winner.key > max_key || !filter.passes(winner.id)) return false;
    best.offer(winner.key, winner.id, 0);
    entered.clear();
    return true;
}

void Search::search_group(const double* queries, Nearest* bests, int count, double eps, double max_key) {
    for (const Segment& next : segments) {
        const Filter* active = turn_to(next);
        bool has_diagram = bests->wanted() == 1 && !next.charts.empty() && eps >= next.diagram_eps;
        Locator locator(cursor, next, count);
        for (int first = 0; first < count; first += Locator::BATCH) {
            int size = least(Locator::BATCH, count - first);
            const double* batch = queries + size_t(first) * metric.query_width;
            const Leaf* leaves[Locator::BATCH];
            uint64_t unanswered = low_bits(size);
            cursor.renew();
            cursor.host.tick(size);
            for (int i = 0; i < size; i++) bests[first + i].filter = active;
            if (has_diagram) locator.locate(batch, size, leaves);
            for (int i = -AHEAD; has_diagram && i < size; i++) {
                if (i + AHEAD < size && leaves[i + AHEAD]) prefetch(*leaves[i + AHEAD]);
                if (i >= 0 && leaves[i] &&
                    answer_from(*leaves[i], batch + size_t(i) * metric.query_width, bests[first + i],
                                max_key))
                    unanswered ^= uint64_t(1) << i;
            }
            for (; unanswered; unanswered &= unanswered - 1) {
                int i = first_bit(unanswered);
                branch_and_bound(batch + size_t(i) * metric.query_width, bests[first + i]);
            }
        }
        sweep_stragglers();
    }
}

// Different keys can round to one distance, and equal distances go by id.
inline void Search::report(Hit* hits, int count, double* distances, int64_t* ids, double* rows) {
    if (count == 1 && !row_width) {
        *distances = metric.distance(hits->key), *ids = hits->id;
        return;
    }
    bool has_ties = false;
    for (int j = 0; j < count; j++) {
        hits[j].key = metric.distance(hits[j].key);
        has_ties |= j && hits[j].key == hits[j - 1].key;
    }
    if (has_ties) std::sort(hits, hits + count);
    for (int j = 0; j < count; j++) distances[j] = hits[j].key, ids[j] = hits[j].id;
    for (int j = 0; row_width && j < count; j++)
        std::copy_n(found_rows[ids[j]].data(), row_width, rows + size_t(j) * row_width);
}

void Search::nearest(const double* queries, int64_t count, int k, double eps, double max_distance,
                     double* distances, int64_t* ids, double* rows) {
    // Large groups let stragglers share leaves, which happens only in many dimensions.
    int64_t group = metric.dim > MAX_LOCAL_DIM ? 4096 : 128;
    group = clamped<int64_t>((1 << 16) / k, 1, least(group, greatest<int64_t>(count, 1)));
    std::vector<uint32_t> order = locality_order(metric, queries, count);
    std::vector<double> prepared(group * metric.query_width);
    std::vector<Hit> hits(group * k);
    std::vector<Nearest> bests;
    bests.reserve(group);
    double max_key = largest_key(max_distance), factor = metric.key_factor(1 + eps);

    for (int64_t first = 0; first < count; first += group) {
        int size = int(least(group, count - first));
        auto number = [&](int i) -> size_t { return order.empty() ? first + i : order[first + i]; };
        bests.clear();
        for (int i = 0; i < size; i++) {
            if (first + i + 16 < count) __builtin_prefetch(queries + number(i + 16) * metric.given_width);
            __builtin_prefetch(distances + number(i) * k, 1), __builtin_prefetch(ids + number(i) * k, 1);
            metric.prepare(queries + number(i) * metric.given_width,
                           &prepared[size_t(i) * metric.query_width]);
            bests.emplace_back(&hits[size_t(i) * k], k, max_key, factor).entered =
                row_width ? &entered : nullptr;
        }
        search_group(prepared.data(), bests.data(), size, eps, max_key);
        for (int i = 0; i < size; i++) {
            size_t at = number(i) * k;
            report(bests[i].sorted(), bests[i].count(), distances + at, ids + at,
                   row_width ? rows + at * row_width : nullptr);
            for (int j = bests[i].count(); j < k; j++) distances[at + j] = INF, ids[at + j] = MISSING;
            effort.evaluations += bests[i].evaluations;
        }
        if (row_width) found_rows.clear();
        cursor.host.finished += size;
    }
}

int64_t Search::within(const double* queries, int64_t count, const double* radii, size_t enough,
                       Matches& matches) {
    std::vector<double> query(metric.query_width);
    std::vector<Hit> hits;
    int64_t done = 0;
    for (; done < count && matches.ids.size() < enough; done++) {
        metric.prepare(queries + done * metric.given_width, query.data());
        hits.clear();
        Nearest all(hits, largest_key(radii[done]));
        all.entered = row_width ? &entered : nullptr;
        for (const Segment& next : segments) {
            all.filter = turn_to(next);
            branch_and_bound(query.data(), all);
        }
        std::sort(hits.begin(), hits.end());
        size_t at = matches.ids.size(), end = at + hits.size();
        matches.queries.resize(end, done);
        matches.ids.resize(end);
        matches.distances.resize(end);
        matches.rows.resize(end * row_width);
        report(hits.data(), int(hits.size()), matches.distances.data() + at, matches.ids.data() + at,
               matches.rows.data() + at * row_width);
        effort.evaluations += all.evaluations;
        cursor.host.finished++;
        if (row_width) found_rows.clear();
    }
    return done;
}

}  // namespace annstore
