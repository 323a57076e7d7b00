// Routes each query, segment by segment, to one diagram leaf or to the site tree.
#include "search/search.hpp"

#include "search/locality.hpp"

namespace annstore {
namespace {

constexpr int SMALL_GROUP = 128;

// In many dimensions such a segment is scanned by all the queries together.
bool is_one_leaf(const Layout& layout, const Segment& segment) {
    return layout.dim > MAX_LOCAL_DIM && segment.tree_records == 1;
}

// A small group stays near the processor. A large one reads more records at a time, and in many
// dimensions it lets stragglers share leaves.
int group_size_for(const Layout& layout, int k, int64_t queries, bool is_reading, bool is_tiny) {
    constexpr int MAX_HITS = 1 << 16;
    constexpr int MAX_NUMBERS = 1 << 18;
    constexpr int WHOLE_TILES = 48;  // so that no query is left over when one leaf is scanned in tiles
    int64_t most = layout.dim > MAX_LOCAL_DIM ? 4096 : is_reading ? 2048 : SMALL_GROUP;
    if (is_tiny) most = WHOLE_TILES;
    most = least<int64_t>(most, least(MAX_HITS / k, MAX_NUMBERS / layout.query_width));
    return int(clamped<int64_t>(most, 1, queries));
}

inline void prefetch_results(const Results& out, size_t at, size_t count) {
    constexpr size_t MAX_NUMBERS = 32;
    for (size_t j = 0; j < least(count, MAX_NUMBERS); j += CACHE_LINE / sizeof(double)) {
        __builtin_prefetch(out.distances + at + j, 1);
        __builtin_prefetch(out.ids + at + j, 1);
    }
}

}  // namespace

Search::Search(Cache& cache, const std::vector<Segment>& segments, Host& host, int result_width)
    : cursor(cache, host),
      geometry(cursor.geometry),
      layout(geometry.layout()),
      segments(segments),
      scanner(geometry, result_width),
      tree(cursor, scanner, qualifier) {
    assert(result_width <= layout.site_width && (cache.keeps_sites || !result_width));
}

inline void Search::prepare(const Queries& queries, int64_t turn, double* out) const {
    constexpr int AHEAD = 16;  // queries between asking for an input's memory and preparing it
    if (turn + AHEAD < queries.count) {
        __builtin_prefetch(queries.inputs + queries.row(turn + AHEAD) * layout.input_width);
        if (queries.skipped) __builtin_prefetch(queries.skipped + queries.row(turn + AHEAD));
    }
    geometry.prepare(queries.inputs + queries.row(turn) * layout.input_width, {out});
    if (layout.has_plain_limit) out[layout.query_width - 1] = queries.plain_limit;
}

// Returns the filter for that segment, or null if it passes every site.
const Filter* Search::turn_to(size_t segment) {
    tree.turn_to(segments[segment]);
    qualifier = Qualifier(segments, segment, restriction);
    return qualifier.filter.passes_all() ? nullptr : &qualifier.filter;
}

inline uint64_t Search::root_for(const Queries& queries, int64_t turn, size_t segment) const {
    if (!queries.roots) return segments[segment].tree_root;
    return queries.roots[queries.row(turn) * segments.size() + segment];
}

// The group is the queries from the turn `first` on.
void Search::search_segment(size_t number, const Queries& queries, int64_t first, const QueryGroup& group,
                            const Request& request) {
    const Segment& segment = segments[number];
    const Filter* filter = turn_to(number);
    for (int i = 0; i < group.count; i++) group.bests[i].filter = filter;
    const Diagram& diagram = segment.diagram;
    // The diagram knows only the nearest of all sites. A site that is skipped is most often that one.
    const bool wants_the_winner =
        request.k == 1 && !queries.skipped && !queries.roots && !layout.has_plain_limit;
    if (wants_the_winner && !diagram.roots.empty() &&
        (request.eps >= diagram.eps || diagram.is_mostly_exact)) {
        unanswered.clear();
        OneLeafSearch(cursor, scanner, segment, qualifier.filter, request, unanswered).answer(group);
        if (!unanswered.empty()) search_trees(number, queries, first, group, request, &unanswered);
    } else {
        search_trees(number, queries, first, group, request, nullptr);
    }
}

void Search::scan_only_leaf(const Segment& segment, const QueryGroup& group) {
    cursor.renew();
    cursor.host.tick(group.count);
    const Node* root = cursor.follow(segment.number, cursor.link_to(segment.number, segment.tree_root));
    const HeldLeaf leaf = cursor.hold(*root, NodeKind::TREE_LEAF, segment.number, segment.tree_root);
    std::vector<Seeker> seekers(group.count);
    for (int i = 0; i < group.count; i++) seekers[i] = {group.query(i), &group.bests[i]};
    cursor.note_use(*leaf);
    scanner.effort.tree_searches += group.count;
    scanner.scan_together(*leaf, seekers);
}

// For `some` of the group, which the diagram has left unanswered, or for all.
void Search::search_trees(size_t number, const Queries& queries, int64_t first, const QueryGroup& group,
                          const Request& request, const std::vector<int>* some) {
    auto give_to = [&](auto& searcher) {
        for (int turn = 0; turn < (some ? int(some->size()) : group.count); turn++) {
            const int i = some ? (*some)[turn] : turn;
            const uint64_t root = root_for(queries, first + i, number);
            if (root != NO_TREE) searcher.search(group.query(i), group.bests[i], root);
        }
        searcher.finish();
    };
    if (!some && !queries.roots && is_one_leaf(layout, segments[number]))
        return scan_only_leaf(segments[number], group);
    const std::optional<FlatForm>& form = geometry.flat_form();
    const bool may_skip = queries.skipped;
    // Where a filter has failed the diagram's winner, it would fail the flat walk's too.
    const bool is_futile = some && !qualifier.filter.passes_all();
    if (!form || is_futile || !FlatSearch::suits(request, may_skip, qualifier.filter)) return give_to(tree);
    declined.clear();
    FlatSearch flat(cursor, scanner, *form, segments[number], request, may_skip, declined);
    give_to(flat);
    for (const FlatQuery& query : declined) tree.search(query.query, *query.best, query.root);
    tree.finish();
}

inline void Search::report(const Hit* hits, size_t count, Results out, size_t at) const {
    for (size_t j = 0; j < count; j++) {
        out.distances[at + j] = hits[j].distance;
        out.ids[at + j] = hits[j].id;
    }
    for (size_t j = 0; scanner.result_width && j < count; j++)
        scanner.copy_columns(hits[j].id, out.columns + (at + j) * scanner.result_width);
}

void Search::nearest(const Queries& queries, const Request& request, const Results& out) {
    assert(request.k >= 1);
    const size_t k = request.k;
    const size_t width = layout.query_width;
    const Nearest empty(geometry.key_units(), request.max_distance, request.eps, request.k, nullptr);
    std::vector<double> prepared;
    std::vector<Hit> hits;
    std::vector<Nearest> bests;
    const bool is_tiny = segments.size() == 1 && is_one_leaf(layout, segments[0]);
    cursor.serve(queries.count, queries.batch);

    for (int64_t first = 0; first < queries.count; first += int64_t(bests.size())) {
        const int size = group_size_for(layout, request.k, queries.count - first, cursor.has_read, is_tiny);
        prepared.resize(size * width);
        hits.resize(size * k);
        bests.clear();
        bests.reserve(size);
        // Results are scattered. What a large group asked for at its start would be gone by its end.
        const int ahead = size <= SMALL_GROUP ? size : 8;
        for (int i = 0; i < size; i++) {
            if (i < ahead) prefetch_results(out, queries.row(first + i) * k, k);
            prepare(queries, first + i, &prepared[i * width]);
            bests.emplace_back(empty, &hits[i * k]);
            queries.apply_skip(first + i, bests[i]);
        }
        for (size_t segment = 0; segment < segments.size(); segment++)
            search_segment(segment, queries, first, {prepared.data(), width, bests.data(), size}, request);
        for (int i = 0; i < size; i++) {
            if (i + ahead < size) prefetch_results(out, queries.row(first + i + ahead) * k, k);
            size_t at = queries.row(first + i) * k;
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

// Asks for the records of the queries from that turn on. Returns the first turn that it left out.
int64_t Search::look_ahead(const Queries& queries, const double* radii, int64_t turn, size_t segment) {
    constexpr int64_t MAX_QUERIES = 2048;
    const int64_t end = least(turn + MAX_QUERIES, queries.count);
    std::vector<double> query(layout.query_width);
    for (; turn < end && !cursor.wants_enough(); turn++) {
        const uint64_t root = root_for(queries, turn, segment);
        if (root == NO_TREE) continue;
        prepare(queries, turn, query.data());
        tree.look_ahead({query.data()}, Nearest(geometry.key_units(), radii[queries.row(turn)]), root);
    }
    return turn;
}

// A query may have any number of matches, so only one is under way at a time. Calls take(row, hits) until it
// returns false, and returns how many queries that was.
template <class Take>
int64_t Search::each_within(const Queries& queries, const double* radii, bool is_sorted, Take take) {
    std::vector<double> query(layout.query_width);
    std::vector<Hit> hits;
    HitSorter sorter;
    std::vector<int64_t> foreseen(segments.size());
    cursor.serve(queries.count, queries.batch);
    int64_t done = 0;
    for (bool wants_more = true; done < queries.count && wants_more; done++) {
        prepare(queries, done, query.data());
        hits.clear();
        Nearest all(geometry.key_units(), radii[queries.row(done)], hits);
        queries.apply_skip(done, all);
        for (size_t segment = 0; segment < segments.size(); segment++) {
            const uint64_t root = root_for(queries, done, segment);
            if (root == NO_TREE) continue;
            all.filter = turn_to(segment);
            tree.search({query.data()}, all, root);
            if (tree.is_waiting() && done >= foreseen[segment])
                foreseen[segment] = look_ahead(queries, radii, done, segment);
            tree.finish();
        }
        if (is_sorted) sorter.sort(hits);
        wants_more = take(queries.row(done), hits);
        scanner.effort.evaluations += all.evaluations;
        scanner.forget_columns();
    }
    return done;
}

int64_t Search::within(const Queries& queries, const double* radii, bool is_sorted, size_t enough,
                       Matches& matches) {
    return each_within(queries, radii, is_sorted, [&](size_t row, const std::vector<Hit>& hits) {
        size_t at = matches.ids.size();
        size_t end = at + hits.size();
        matches.queries.resize(end, int64_t(row));
        matches.ids.resize(end);
        matches.distances.resize(end);
        matches.columns.resize(end * scanner.result_width);
        report(hits.data(), hits.size(),
               {matches.distances.data(), matches.ids.data(), matches.columns.data()}, at);
        cursor.host.advance(1);
        return end < enough;
    });
}

void Search::within(const Queries& queries, const double* radii, bool is_sorted, const int64_t* starts,
                    const Results& out) {
    each_within(queries, radii, is_sorted, [&](size_t row, const std::vector<Hit>& hits) {
        if (int64_t(hits.size()) != starts[row + 1] - starts[row])
            throw Corrupt("the site tree is damaged: its counts do not match its leaves");
        report(hits.data(), hits.size(), out, starts[row]);
        return true;
    });
}

void Search::count(const Queries& queries, const double* radii, int64_t* counts) {
    const size_t width = layout.query_width;
    const Request every_site{0};
    std::vector<double> prepared;
    std::vector<Nearest> tallies;
    cursor.serve(queries.count, queries.batch);
    for (int64_t first = 0; first < queries.count; first += int64_t(tallies.size())) {
        const int size = int(least<int64_t>(SMALL_GROUP, queries.count - first));
        prepared.resize(size * width);
        tallies.clear();
        for (int i = 0; i < size; i++) {
            prepare(queries, first + i, &prepared[i * width]);
            tallies.emplace_back(geometry.key_units(), radii[queries.row(first + i)]);
            queries.apply_skip(first + i, tallies[i]);
        }
        for (size_t segment = 0; segment < segments.size(); segment++)
            search_segment(segment, queries, first, {prepared.data(), width, tallies.data(), size},
                           every_site);
        for (int i = 0; i < size; i++) counts[queries.row(first + i)] = tallies[i].tally;
        cursor.host.advance(size);
    }
}

}  // namespace annstore
