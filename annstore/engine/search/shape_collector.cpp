#include "search/shape_collector.hpp"

namespace annstore {

void ShapeCollector::start_contacts(const int64_t* ids, const double* distances, size_t count) {
    assert(count > 0);
    start(0, 0);
    for (size_t i = 0; i < count; i++) {
        hits.push_back({distances[i], ids[i]});
        positions[ids[i]] = i;
    }
    worst = *std::max_element(hits.begin(), hits.end());
    contacts.assign(count, {{INF, INF, INF}});
}

void ShapeCollector::offer_contact(Hit hit, const Contact& contact) {
    const auto found = positions.find(hit.id);
    if (found == positions.end() || hit.distance > hits[found->second].distance) return;
    contacts[found->second] = std::min(contacts[found->second], contact);
}

// The limit falls only when as many shapes again have come, so that each costs a constant time.
void ShapeCollector::offer_among_many(Hit hit) {
    const auto [place, is_new] = positions.try_emplace(hit.id, hits.size());
    if (is_new) hits.push_back(hit);
    else hits[place->second] = std::min(hits[place->second], hit);
    if (hits.size() != next_trim) return;
    keep_the_best();
    next_trim = 2 * wanted;
    positions.clear();
    for (size_t i = 0; i < hits.size(); i++) positions[hits[i].id] = i;
}

void ShapeCollector::keep_the_best() {
    std::nth_element(hits.begin(), hits.begin() + ptrdiff_t(wanted - 1), hits.end());
    hits.resize(wanted);
    worst = hits.back();
}

std::vector<Hit>& ShapeCollector::finish(bool is_sorted) {
    if (is_few()) return hits;
    if (wanted && hits.size() > wanted) keep_the_best();
    if (is_sorted) std::sort(hits.begin(), hits.end());
    return hits;
}

}  // namespace annstore
