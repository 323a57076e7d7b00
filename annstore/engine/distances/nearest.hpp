// Collects the best sites found so far for one query.
#pragma once
#include <algorithm>
#include <cassert>
#include <vector>

#include "distances/filter.hpp"
#include "distances/units.hpp"
#include "numeric/rounding.hpp"

namespace annstore {

constexpr int64_t MISSING = INT64_MIN;  // no site has this id

// Sites are ranked by the distance that is reported, and then by id. Keys only filter: two that
// differ can have the same rounded root.
struct Hit {
    double distance;
    int64_t id;

    bool operator<(const Hit& other) const {
        return distance < other.distance || (distance == other.distance && id < other.id);
    }
};

// How far apart two squares can be whose roots round alike: 2 steps for each root, and 2 to apply this.
constexpr double TIE_MARGIN = rounding(6);

// No key above this has the same distance as `key`. An infinite key is never within it.
inline double with_ties(double key) { return least(key * (1 + TIE_MARGIN), LARGEST); }

// What a scan must add to the distances of one leaf's sites.
struct LeafCosts {
    const double* column;
    double lowest;
    Units key_units;  // of the distance without its costs

    double added_to(double key, double cost) const { return distance_of(key_units, key) + cost; }
    // No key above this, with that cost, is within a Nearest's limit. That holds TIE_MARGIN, which
    // exceeds the step of the sum, the step of this difference, and those of a root and its square.
    double key_limit(double limit, double cost) const {
        return in_units(key_units, greatest(limit - cost, 0.0));
    }
};

class Nearest {
public:
    const Filter* filter = nullptr;
    int64_t skipped = MISSING;            // an id that this query must not return
    int64_t least_id = MISSING;           // nor, within a radius, any below this
    int64_t tally = 0;                    // of the sites, if they are only counted
    std::vector<int>* entered = nullptr;  // if set, receives the slot of each site that enters
    const LeafCosts* costs = nullptr;     // if set, a scan offers sums in place of its own keys
    int64_t evaluations = 0;

    // Keeps the k best within max_distance in `room`, each to within 1 + eps.
    Nearest(Units key_units, double max_distance, double eps, int k, Hit* room)
        : hits(room),
          worst{max_distance, INT64_MAX},
          eps_discount(1 / in_units(key_units, 1 + eps)),
          k(k),
          key_units(key_units) {
        assert(key_units != Units::SQUARE_ROOT && max_distance >= 0 && eps >= 0);
        key_limit = largest_key_of(max_distance);
        node_limit = key_limit;
    }
    // Counts every site within max_distance.
    Nearest(Units key_units, double max_distance) : Nearest(key_units, max_distance, 0, 0, nullptr) {}
    // Keeps every site within max_distance.
    Nearest(Units key_units, double max_distance, std::vector<Hit>& all) : Nearest(key_units, max_distance) {
        unlimited = &all;
    }
    // The same request, for another query.
    Nearest(const Nearest& empty, Hit* room) : Nearest(empty) { hits = room; }

    int wanted() const { return k; }  // 0 if every site is
    int count() const { return size; }
    // No key above this can enter.
    double limit() const { return key_limit; }
    std::vector<Hit>* all_hits() const { return unlimited; }  // null unless it keeps every site
    Units units() const { return key_units; }
    bool only_counts() const { return !k && !unlimited; }
    bool takes_any_id() const { return !filter && skipped == MISSING && least_id == MISSING; }
    bool takes(int64_t id) const {
        // Half of a leaf's ids may be too low, so a branch on that would be mispredicted.
        const bool is_wanted = int(id != skipped) & int(id >= least_id);
        return filter ? is_wanted && filter->passes(id) : is_wanted;
    }
    // Any key up to this is within max_distance, however its root rounds.
    double sure_limit() const {
        const bool is_squared = key_units == Units::SQUARE;
        return least(is_squared ? square(worst.distance) * (1 - TIE_MARGIN) : worst.distance, LARGEST);
    }
    // No node whose bound is above this need be opened: the limit less eps, once k sites qualify.
    double reach() const { return node_limit; }

    // A search may hold eps back, and so stay exact, for as long as it likes.
    bool has_eps() const { return eps_discount < 1; }
    void hold_eps_back() { set_discount(1); }
    void spend_eps() { set_discount(eps_discount); }

    // Whether a node, with this bound and this smallest id, can be left out.
    bool skips(double bound, int64_t least_id) const {
        constexpr double NEAR_LIMIT = 0.999;  // only saves a root
        if (bound > node_limit) return true;
        return bound >= NEAR_LIMIT * key_limit && worst < Hit{distance_of(key_units, bound), least_id};
    }

    // `slot` is where the site stands in its leaf.
    void offer(double key, int64_t id, int slot) {
        assert(!(key < 0));
        if (key <= key_limit) offer(Hit{distance_of(key_units, key), id}, slot);
    }

    void offer(Hit hit, int slot) {
        if (worst < hit) return;
        if (!takes(hit.id)) return;
        if (entered) entered->push_back(slot);
        if (!k) return take_without_rank(hit);
        Hit last = k <= MAX_SORTED ? insert_sorted(hit) : insert_in_heap(hit);
        if (size < k) return;
        worst = last;
        key_limit = largest_key_of(last.distance);
        node_limit = key_limit * discount;
    }

    // Call it once, at the end.
    const Hit* sorted() {
        if (k > MAX_SORTED) std::sort_heap(hits, hits + size);
        assert(std::is_sorted(hits, hits + size));
        return hits;
    }

private:
    static constexpr int MAX_SORTED = 64;
    Hit* hits;
    std::vector<Hit>* unlimited = nullptr;
    Hit worst;  // nothing after this can enter
    double key_limit;
    double node_limit;
    double eps_discount;
    double discount = eps_discount;
    int k;
    int size = 0;
    Units key_units;

    void set_discount(double next) {
        discount = next;
        if (k && size == k) node_limit = key_limit * discount;
    }
    double largest_key_of(double distance) const {
        return with_ties(key_units == Units::SQUARE ? square(distance) : distance);
    }

    void take_without_rank(Hit hit) {
        if (unlimited) unlimited->push_back(hit);
        else tally++;
    }

    // Each returns the last of the hits.
    Hit insert_sorted(Hit hit) {
        if (size < k) size++;
        int at = size - 1;
        for (; at > 0 && hit < hits[at - 1]; at--) hits[at] = hits[at - 1];
        hits[at] = hit;
        return hits[size - 1];
    }
    Hit insert_in_heap(Hit hit);
};

}  // namespace annstore
