// Collects the best shapes found so far for one query. A shape is offered once for each of its pieces.
#pragma once
#include <unordered_map>

#include "distances/nearest.hpp"
#include "shapes/edge.hpp"

namespace annstore {

class ShapeCollector {
public:
    const Filter* filter = nullptr;
    int64_t skipped = MISSING;   // an id that this query must not return
    int64_t least_id = MISSING;  // nor any below this
    double plain_limit = INF;    // nor one that is farther than this before its weight and its cost

    // For the k best within max_distance or, if k is 0, for all.
    void start(int k, double max_distance) {
        wanted = k;
        worst = {max_distance, INT64_MAX};
        next_trim = k;
        hits.clear();
        contacts.clear();
        if (!positions.empty()) positions = {};
    }
    // For the nearest points of these shapes, which are known to be that far.
    void start_contacts(const int64_t* ids, const double* distances, size_t count);

    // No shape that is farther can enter.
    double limit() const { return worst.distance; }
    // Whether no shape can enter that is at least that far, and has at least that id.
    bool is_past(Hit hit) const { return worst < hit; }
    // The least that the shape has been offered at, if it is still held.
    double distance_of(int64_t id) const {
        if (!is_few()) {
            const auto found = positions.find(id);
            return found == positions.end() ? INF : hits[found->second].distance;
        }
        for (const Hit& hit : hits)
            if (hit.id == id) return hit.distance;
        return INF;
    }
    bool takes(int64_t id) const {
        return id != skipped && id >= least_id && (!filter || filter->passes(id));
    }

    // `contact_of()` is called only if contacts are wanted.
    template <class ContactOf>
    void offer(Hit hit, ContactOf contact_of) {
        if (is_past(hit)) return;
        if (!contacts.empty()) offer_contact(hit, contact_of());
        else if (is_few()) offer_among_few(hit);
        else offer_among_many(hit);
    }

    // Call it once, at the end.
    std::vector<Hit>& finish(bool is_sorted);
    std::vector<Contact> contacts;  // in the order of `start_contacts`

private:
    static constexpr size_t MAX_FEW = 16;
    size_t wanted = 0;
    size_t next_trim = 0;
    Hit worst{};
    std::vector<Hit> hits;  // sorted if they are few
    std::unordered_map<int64_t, size_t> positions;

    bool is_few() const { return 0 < wanted && wanted <= MAX_FEW; }

    void offer_among_few(Hit hit) {
        size_t at = 0;
        while (at < hits.size() && hits[at].id != hit.id) at++;
        if (at < hits.size() && !(hit < hits[at])) return;
        if (at == wanted) at--;
        else if (at == hits.size()) hits.push_back(hit);
        for (; at > 0 && hit < hits[at - 1]; at--) hits[at] = hits[at - 1];
        hits[at] = hit;
        // Reading back the hit that has just been written would stall the processor.
        if (at + 1 == wanted) worst = hit;
        else if (hits.size() == wanted) worst = hits.back();
    }
    void offer_among_many(Hit hit);
    void offer_contact(Hit hit, const Contact& contact);
    void keep_the_best();
};

}  // namespace annstore
