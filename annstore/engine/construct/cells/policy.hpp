// The tuning of a diagram's build: what to try, how hard, and when to give up.
//
// To check the proofs, skip this file. It sees counts, lengths and budgets, never a site, and hands out no
// factor. Whatever it chooses to try must still be proved, and a cell that it gives up on becomes a search
// leaf, which the site tree answers. So a poor choice costs time or space, or makes `diagram=True` refuse.
#pragma once
#include <cmath>

#include "construct/cells/diagram_settings.hpp"
#include "numeric/scalars.hpp"

namespace annstore::policy {

// ---- Regions

// These two bound a region's work, whatever the sites are.
constexpr int MAX_OVERFLOWS = 256;
constexpr int MAX_REGION_HALVINGS = 4096;
// A cell this many times as long as its way to a cluster that overflowed would overflow too.
constexpr double OVERFLOW_RATIO = 16;
// Without a rim, an exact outside is affordable only if few sites win there.
constexpr size_t MAX_EXACT_OUTSIDE_CANDIDATES = 4096;
// The search for a champion stops after this many leaves, since a champion needs only to be good.
constexpr int MAX_CHAMPION_LEAVES = 24;

// How often a region is halved into parts, each with a champion. Far off, more sites nearly tie.
inline int champion_levels(int dim, bool is_outside) { return is_outside ? least(3 * dim, 9) : 6; }

// ---- Inner clusters, enclaves and rims

// Shorter runs of sites at one place are not worth a look-up.
constexpr int MIN_RUN_AT_ONE_PLACE = 8;
// Fewer sites at one place fit a leaf, and do not repay a share of eps.
constexpr size_t MIN_INNER_CLUSTER = 128;
// Fewer sites are cheaper to carry through the halvings than to find a rim for.
constexpr size_t MIN_ENCLAVE_SITES = 512;
// Unless a cell is this many times as long as its sites' box, a few halvings reach them anyway.
constexpr double MIN_ENCLAVE_RATIO = 16;
// How many halvings deep each face of a box is searched for its rim.
constexpr int RIM_LEVELS = 10;

// The work for one face. Past that, a longer rim will do.
inline int64_t rim_work(size_t sites) { return 200 * int64_t(sites + 100); }

// ---- Sharing out the budget

// The totals that a part with that share of the sites may reach. One hard spot must not starve the
// others. What it does not use passes on to them.
inline Budget share_of(const DiagramSettings& settings, Budget spent, Budget limit, double share_of_sites) {
    constexpr double EXTRA_SHARE = 0.25;  // so that a part with no sites gets something
    if (settings.is_complete) return limit;
    const double share = least(share_of_sites + EXTRA_SHARE, 1.0);
    auto part_way = [&](int64_t from, int64_t to) { return from + int64_t(share * double(to - from)); };
    return {part_way(spent.work, limit.work), part_way(spent.witnesses, limit.witnesses)};
}

// The work that is held back for each site whose cell is still to do.
inline double work_of_a_site(int64_t all_work, size_t sites) {
    constexpr double SHARE_FOR_SITES = 0.75;  // most queries fall near sites
    return SHARE_FOR_SITES * double(all_work) / double(sites + 1);
}

// The limit for the first half of a cell, when `held_back` is wanted for the sites of the second. Where work
// is short, cells without sites get only what those with sites can spare.
inline Budget limit_of_first_half(const DiagramSettings& settings, Budget spent, Budget limit,
                                  double share_of_sites, double held_back) {
    Budget own = share_of(settings, spent, limit, share_of_sites);
    if (settings.is_complete || held_back == 0) return own;
    const double spare = double(limit.work - spent.work) - held_back;
    const double fair = double(limit.work - spent.work) * share_of_sites;
    own.work = least(own.work, spent.work + int64_t(greatest(spare, fair)));
    return own;
}

// With a quarter of the work done, the search leaves hold over two thirds of the sites so far.
inline bool is_hopeless(int64_t work, int64_t all_work, int64_t served_sites, int64_t unserved_sites) {
    constexpr int64_t TOO_FEW_TO_JUDGE = 64;
    return 4 * work > all_work && unserved_sites > 2 * served_sites + TOO_FEW_TO_JUDGE;
}

// ---- When a cell becomes a leaf

// The most planes in a leaf, and the most witnesses of a cell with no site. More would be slow to scan.
constexpr size_t MAX_PLANES = 256;
// Even a cell that cannot be halved stores no more numbers than this, since a query reads its leaf whole.
constexpr size_t MAX_LEAF_NUMBERS = 1 << 18;
// Where scale does not count, any number of rounded multiples of one row may share a place, and none can be
// dropped there. A leaf scans them all for every query. The site tree passes over them from off their ray.
constexpr size_t MAX_SCALE_FREE_LEAF = 1024;

// What a cell and those above it have seen.
struct History {
    int empty_levels = 0;          // halvings since a cell held a site
    int stalled_levels = 0;        // those of them, in a row, that dropped no candidate
    size_t candidates = SIZE_MAX;  // after the last narrowing
    int exact_failures = 0;        // cells with few sites of their own whose exact leaf was too large

    void note_narrowing(size_t inside, size_t outside) {
        empty_levels = inside == 0 ? empty_levels + 1 : 0;
        stalled_levels = inside == 0 && outside == candidates ? stalled_levels + 1 : 0;
        candidates = inside + outside;
    }
};

struct CellFacts {
    int dim;
    int stored_width;
    size_t inside;      // how many candidates lie in it
    bool is_one_place;  // they all lie at one place, or there are none
    bool is_outside;    // it is beyond the cube
    bool can_be_cut;
    bool always_convexifies;
    bool ignores_scale;
};

// How large a leaf one cell may become.
struct Allowance {
    size_t cap;
    bool is_worth_trying;
    bool is_last;  // halving it again would not help
};

// Neighbours take the rest of the cap, and more of it in more dimensions.
inline size_t max_inside(const CellFacts& cell, size_t cap) {
    if (cell.always_convexifies) return 2;  // planes stand only for sites that are well away
    if (cell.dim <= 2) return cap * 3 / 4;
    return cell.dim == 3 ? cap / 2 : cap * 3 / 10;
}

// So few that it is the neighbours that fill the leaf, and halving will remove them only slowly.
inline bool has_few_inside(const CellFacts& cell, size_t cap) { return cell.inside <= cap / 8; }

// A failure costs more than a success. Where halving no longer helps, it is tried all the same.
inline bool is_likely_to_thin(const CellFacts& cell, const History& history, size_t cap) {
    constexpr int EMPTY_LEVELS_AN_AXIS = 2;  // then the cell is well away from every site
    if (cell.is_outside || history.empty_levels > EMPTY_LEVELS_AN_AXIS * cell.dim) return true;
    if (cell.dim <= 2 && has_few_inside(cell, cap)) return true;
    // Thinning drops fewer in more dimensions, and more where no site lies in the cell.
    const size_t candidates_a_witness = cell.dim > 3 ? 3 : cell.inside ? 5 : 8;
    return history.candidates <= cap * candidates_a_witness;
}

inline Allowance allowance_for(const DiagramSettings& settings, const CellFacts& cell,
                               const History& history) {
    constexpr int STALLED_LEVELS_AN_AXIS = 6;  // then the candidates tie, and no halving will part them
    size_t largest_cap = MAX_LEAF_NUMBERS / cell.stored_width;
    if (cell.ignores_scale && !settings.is_complete) largest_cap = least(largest_cap, MAX_SCALE_FREE_LEAF);
    size_t cap = settings.leaf_cap;
    // A cell with no site is seldom queried, and is the costliest to split.
    if (cell.inside == 0) cap = least((cell.dim <= 2 ? 2 : 4) * cap, MAX_PLANES);
    // Sites at one place can never be told apart by a cut, so they do not count against the cap.
    if (cell.is_one_place && cell.inside > cap / 2) cap += cell.inside;

    if (!cell.can_be_cut || history.stalled_levels > STALLED_LEVELS_AN_AXIS * cell.dim || cap > largest_cap)
        return {largest_cap, true, true};
    const bool may_fit = cell.inside <= max_inside(cell, cap) && is_likely_to_thin(cell, history, cap);
    return {cap, may_fit || (cell.is_one_place && cell.inside > 0), false};
}

inline bool is_too_far_from_sites(const DiagramSettings& settings, const History& history) {
    return history.empty_levels > settings.empty_levels;
}

// A box that is the whole domain has hundreds of cells so far off that no exact leaf can fit.
inline bool may_all_tie(const DiagramSettings& settings, const History& history, size_t cap) {
    return settings.is_complete && history.stalled_levels > 0 && history.candidates > cap;
}

// A cell with many sites of its own has to be halved in any case, so its failure does not count.
inline void note_exact_failure(const CellFacts& cell, size_t cap, History& history) {
    history.exact_failures += has_few_inside(cell, cap) || cell.is_one_place;
}

// An exact leaf is worth a few more halvings, while the budget that is left is ample.
inline bool should_halve_for_exact_leaf(const DiagramSettings& settings, const History& history,
                                        Allowance allowance, Budget left) {
    constexpr int MAX_FAILURES = 6;
    constexpr Budget AMPLE_FOR_A_CANDIDATE{1024, 8};
    const auto candidates = int64_t(history.candidates);
    const bool is_ample = left.witnesses > AMPLE_FOR_A_CANDIDATE.witnesses * candidates &&
                          left.work > AMPLE_FOR_A_CANDIDATE.work * candidates;
    const bool can_halve = !allowance.is_last && !is_too_far_from_sites(settings, history);
    return can_halve && is_ample && history.exact_failures <= MAX_FAILURES;
}

// ---- Thinning

// Sites are modelled this many at a time against a few champions, so that the models stay in the cache.
constexpr size_t THINNING_BLOCK = 256;
// How often a list that is too long to model is cut down by champions, before thinning gives up.
constexpr int MAX_SHORTENINGS = 2;
// A site that beats the witnesses by this share of eps somewhere is kept at once. That spaces the witnesses
// out, and leaves the others enough slack to be dropped on parts of bounded size.
constexpr double CLEAR_WIN = 0.7;
// Fewer witnesses are cheaper to carry into the halves of a part than to narrow.
constexpr int MAX_UNNARROWED_WITNESSES = 24;

// Longer lists are first cut down in blocks, which bounds the memory that models take.
inline size_t max_modelled(int corners) { return (size_t(1) << 19) / corners; }

// A champion of a sample drops nearly as many sites as the true one.
inline size_t champion_sample(size_t sites, int corners) {
    return least(greatest<size_t>(64, sites / 16), max_modelled(corners));
}

// Where open sites far outnumber the witnesses, champions drop most of them more cheaply.
inline bool should_narrow_first(int sites, int witnesses) { return sites > 3 * witnesses + 32; }

// How many halvings thinning should search: parts must shrink as the square root of eps.
inline int thinning_levels(int dim, double eps) {
    int rounds = eps < 1e-6 ? 2 : clamped(int(std::lround(0.4 + std::log2(1 / eps) * 0.6)), 2, 8);
    // Above the plane each halving costs far more, and at a coarse eps the last ones save few witnesses.
    if (rounds == 2 && dim > 2) return dim == 3 ? 4 : 1;
    return least((rounds - (dim > 3)) * dim, 21);
}

// ---- Convexified leaves. A cost or a saving is counted in planes scanned.

// Every far site is sampled on every part, so more of them take too long.
constexpr size_t MAX_CONVEXIFIED = 1024;
// In diagonals of the cell. A nearer site is so curved that it would take many planes.
constexpr double FAR_SITE_SEPARATION = 0.4;

// Planes can pay only where a witness is slow to scan, and most witnesses lie outside the cell.
inline bool may_planes_pay(double scan_cost, size_t inside, size_t witnesses) {
    constexpr double MIN_SCAN_COST = 3;
    return scan_cost >= MIN_SCAN_COST && 2 * inside <= witnesses;
}

// The estimate is rough, so it must be well below the saving.
inline bool are_planes_too_many(double expected_planes, double saving) {
    return expected_planes > saving / 4;
}

// They may use up half of what they save.
inline size_t affordable_planes(double saving) { return size_t(clamped<double>(saving / 2, 0, MAX_PLANES)); }

// ---- Leaves that both trees share, in the plane

// With more claims than this, a cell is cheaper to subdivide.
inline size_t max_claims(size_t own_sites) { return 2048 + 3 * own_sites; }

// Exact leaves of guests alone may take half of the budget. Thinned ones are far cheaper.
inline bool can_afford_guests(Budget left, Budget whole) {
    return 2 * left.work > whole.work && 2 * left.witnesses > whole.witnesses;
}

// How many halvings a cell with too many guests gets, before it is subdivided instead.
inline int halvings_for_guests(int guests, int leaf_cap) { return least(8 + 4 * guests / leaf_cap, 100); }

}  // namespace annstore::policy
