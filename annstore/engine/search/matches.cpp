#include "search/matches.hpp"

#include <numeric>

namespace annstore {

void HitSorter::sort(std::vector<Hit>& hits) {
    constexpr size_t FEW = 24;
    constexpr size_t MANY = 1 << 28;
    double farthest = 0;
    for (const Hit& hit : hits) farthest = greatest(hit.distance, farthest);
    const size_t buckets = 2 * hits.size();
    const double scale = square_root(double(buckets)) / farthest;
    if (hits.size() <= FEW || hits.size() > MANY || !(scale < INF))
        return std::sort(hits.begin(), hits.end());

    // Sites on a surface are spread evenly by their squared distance. Rounding keeps this monotone.
    auto bucket_of = [&](Hit hit) { return uint32_t(square(hit.distance * scale)); };
    ends.assign(buckets + 2, 0);
    uint32_t fullest = 0;
    for (const Hit& hit : hits) fullest = greatest(++ends[bucket_of(hit) + 1], fullest);
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    spare.resize(hits.size());
    for (const Hit& hit : hits) spare[ends[bucket_of(hit)]++] = hit;
    hits.swap(spare);
    for (size_t bucket = 0, first = 0; fullest > FEW && bucket <= buckets; first = ends[bucket++])
        if (ends[bucket] - first > FEW) std::sort(hits.data() + first, hits.data() + ends[bucket]);
    // No hit is now far from its place.
    for (size_t i = 1; i < hits.size(); i++) {
        const Hit hit = hits[i];
        size_t at = i;
        for (; at && hit < hits[at - 1]; at--) hits[at] = hits[at - 1];
        hits[at] = hit;
    }
}

void sort_by_query(const std::vector<MatchColumns>& parts, size_t queries, int64_t* numbers, int64_t* ids,
                   double* distances) {
    std::vector<size_t> next(queries + 1);
    for (const MatchColumns& part : parts)
        for (size_t i = 0; i < part.count; i++) next[part.queries[i] + 1]++;
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (const MatchColumns& part : parts) {
        for (size_t i = 0; i < part.count; i++) {
            size_t at = next[part.queries[i]]++;
            numbers[at] = part.queries[i];
            ids[at] = part.ids[i];
            distances[at] = part.distances[i];
        }
    }
}

}  // namespace annstore
