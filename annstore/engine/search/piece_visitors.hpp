// The three walks of a piece tree: to the nearest pieces, to the shadows over a point, and to the pieces
// within a polygon.
#pragma once
#include "search/piece_loops.hpp"
#include "search/piece_probes.hpp"
#include "shapes/area.hpp"

namespace annstore::ANNSTORE_LEVEL {

class PieceVisitor {
public:
    // Whether the child's shapes could at best tie with the last one so far, and would lose by their ids.
    [[gnu::always_inline]] bool is_outranked(const TreeBranch& branch, int child) const {
        const double* costs = branch.summaries + ptrdiff_t(pieces.least_cost.first) * FANOUT;
        return best.is_past({pieces.settings.has_costs ? costs[child] : 0, branch.least_ids[child]});
    }

protected:
    const Pieces& pieces;
    ShapeCollector& best;
    const bool is_plain = pieces.is_plain();

    explicit PieceVisitor(const PieceTask& task) : pieces(task.pieces), best(task.best) {}

    template <class Columns>
    double with_terms(double distance, const Columns& columns, int slot) const {
        if (is_plain) return distance;
        return distance * columns.column(Columns::WEIGHT)[slot] + columns.column(Columns::COST)[slot];
    }
};

// Branch and bound. It compares *ranks*: squared lengths or, where there are weights or costs, distances.
template <class Probe>
class NearestVisitor : public PieceVisitor {
    using Surface = typename Probe::Surface;
    using Columns = typename Probe::Columns;
    static constexpr int VECTORS = FANOUT / LANES;

public:
    NearestVisitor(const PieceTask& task, const Probe& probe)
        : PieceVisitor(task), probe(probe), evaluations(task.effort.evaluations) {
        follow_limit();
    }

    // Nearest first. Each has a *code*: its rank, with its number in place of the last bits.
    struct Children {
        Lanes codes[VECTORS];

        [[gnu::always_inline]] int next(const NearestVisitor& visitor) {
            Lanes lowest = codes[0];
            for (int i = 1; i < VECTORS; i++) lowest = least(codes[i], lowest);
            const double code = least_lane(lowest);
            if (!(code <= visitor.last_code)) return -1;
            for (Lanes& some : codes) some = some > code ? some : splat(LARGEST);
            return int(bits_as<uint64_t>(code) % FANOUT);
        }
    };

    [[gnu::always_inline, gnu::flatten]] Children children(const TreeBranch& branch) const {
        Children children;
        for (int j = 0; j < FANOUT; j += LANES) {
            Lanes ranks = probe.square_to(BoxLanes<Probe::AXES>(branch.summaries, pieces.box, j));
            auto floors = [&](SummaryField field) {
                return load(branch.summaries + ptrdiff_t(field.first) * FANOUT + j);
            };
            if (!is_plain) {
                const Lanes lengths = distance_from(ranks, own_slack);
                ranks = lengths * square_root(floors(pieces.least_squared_gain));
                if (pieces.settings.has_costs) ranks += floors(pieces.least_cost);
                ranks = unless_past_plain_limit(lengths, ranks);
            }
            // A code is a normal number, which no mode of the processor takes for 0.
            const auto bits = WordLanes(least(ranks + UNDERFLOW_ERROR, splat(LARGEST)));
            const WordLanes numbers = lane_numbers<WordLanes>() + j;
            children.codes[j / LANES] =
                numbers < branch.count ? Lanes((bits & -FANOUT) | numbers) : splat(LARGEST);
        }
        return children;
    }

    // The piece of the lowest rank goes first, since it most often leaves no other within the limit.
    [[gnu::flatten, gnu::noinline]] void scan(const Block& block) {
        constexpr int RUN = 64;
        const Columns columns(block);
        const double slack = own_slack + columns.slack();
        block.prefetch_ids();
        for (int first = 0; first < block.count; first += RUN) {
            const int count = least(RUN, block.count - first);
            alignas(64) double ranks[RUN];
            const double lowest = rank_pieces(columns, first, count, slack, ranks);
            if (lowest > last_rank(slack)) continue;
            const uint64_t likeliest = mask_within(ranks, count, lowest);
            for (uint64_t mask = likeliest; mask; mask &= mask - 1)
                measure(block, first + first_bit(mask), lowest, slack);
            for (uint64_t mask = mask_within(ranks, count, last_rank(slack)) & ~likeliest; mask;
                 mask &= mask - 1)
                if (const double rank = ranks[first_bit(mask)]; rank <= last_rank(slack))
                    measure(block, first + first_bit(mask), rank, slack);
        }
    }

private:
    const Probe& probe;
    const double own_slack = probe.slack();
    int64_t& evaluations;
    double reach = 0;      // the limit as a length, or as it is if ranks are distances
    double last_code = 0;  // no child with a higher one need be opened

    static Lanes distance_from(Lanes squares, double slack) {
        return Surface::distance_from_below(at_least_zero(square_root(squares) * (1 - PROBE_ERROR) - slack));
    }
    Lanes unless_past_plain_limit(Lanes lengths, Lanes ranks) const {
        return lengths * (Surface::UNIT * pieces.settings.scale) > best.plain_limit ? splat(INF) : ranks;
    }
    double reach_of(double limit) const {
        constexpr double FARTHEST = 1e150;  // no distance is greater, and its square is finite
        limit = least(limit, FARTHEST);
        return is_plain ? Surface::length_from_above(limit) * (1 + PROBE_ERROR) : limit;
    }
    double rank_at(double some_reach, double slack) const {
        return is_plain ? square(some_reach + slack) : some_reach;
    }
    double last_rank(double slack) const { return rank_at(reach, slack); }

    void follow_limit() {
        reach = reach_of(best.limit());
        last_code = bits_as<double>(bits_as<uint64_t>(last_rank(own_slack) + UNDERFLOW_ERROR) | (FANOUT - 1));
    }

    // Returns the lowest.
    [[gnu::flatten]] double rank_pieces(const Columns& columns, int first, int count, double slack,
                                        double* ranks) const {
        Lanes lowest = splat(INF);
        for (int j = 0; j < count; j += LANES) {
            Lanes some = probe.square_to(columns, first + j);
            auto column = [&](int number) { return load(columns.column(number) + first + j); };
            if (!is_plain) {
                const Lanes lengths = distance_from(some, slack);
                some = unless_past_plain_limit(
                    lengths, lengths * Surface::UNIT * column(Columns::WEIGHT) + column(Columns::COST));
            }
            *reinterpret_cast<Lanes*>(ranks + j) = some;
            lowest = least(some, lowest);
        }
        return least_lane(lowest);
    }

    // Unless its own shape is known to have a nearer piece.
    void measure(const Block& block, int slot, double rank, double slack) {
        const Columns columns(block);
        const int64_t id = block.id(slot);
        if (!best.takes(id)) return;
        if (const double own = best.distance_of(id);
            own < best.limit() && rank > rank_at(reach_of(own), slack))
            return;
        evaluations++;
        const double distance = probe.distance(columns, slot);
        const double plain = distance * pieces.settings.scale;
        if (plain > best.plain_limit) return;
        best.offer({with_terms(distance, columns, slot), id}, [&] {
            Contact contact = probe.contact(columns, slot);
            contact.distance = plain;
            contact.along *= pieces.settings.scale;
            return contact;
        });
        follow_limit();
    }
};

// The children whose boxes meet a given one, in their own order.
struct MeetingChildren {
    uint64_t mask = 0;

    template <int N>
    [[gnu::always_inline]] MeetingChildren(const TreeBranch& branch, const BoxField& field,
                                           const Box<N>& box) {
        for (int j = 0; j < FANOUT; j += LANES)
            mask |= BoxLanes<N>(branch.summaries, field, j).meet(box) << j;
        mask &= low_bits(branch.count);
    }

    int next(const PieceVisitor&) {
        if (!mask) return -1;
        const int child = first_bit(mask);
        mask &= mask - 1;
        return child;
    }
};

// Finds the sites that have a polygon around a point. A subtree that the walk leaves out holds only sites
// that cannot enter, so it does not matter that their counts are then wrong.
template <class Surface>
class ShadowVisitor : public PieceVisitor {
    using Columns = EdgeBlock<Surface>;

public:
    ShadowVisitor(const PieceTask& task, const Vec2& point)
        : PieceVisitor(task), point(point), shades(task.shades) {
        shades.clear();
    }

    [[gnu::always_inline, gnu::flatten]] MeetingChildren children(const TreeBranch& branch) const {
        return {branch, pieces.shadows, Box<2>{point, point}};
    }

    [[gnu::flatten]] void scan(const Block& block) {
        const Columns columns(block);
        const Lanes x = splat(point[0]);
        for (int j = 0; j < block.count; j += LANES) {
            uint64_t mask = at_most(load(columns.column(Columns::WEST) + j), x) &
                            below(x, load(columns.column(Columns::EAST) + j)) & low_bits(block.count - j);
            for (; mask; mask &= mask - 1) {
                const int slot = j + first_bit(mask);
                const Edge edge = columns.edge(slot);
                if (Surface::shades(edge, point))
                    shades.push_back({block.id(slot), edge.polygon(), with_terms(0, columns, slot)});
            }
        }
    }

    // `given` is the point as the query spells it.
    void offer_those_around(const Vec2& given) {
        std::sort(shades.begin(), shades.end());
        for (size_t i = 0; i < shades.size(); i++) {
            const Shade shade = shades[i];
            const bool is_cancelled = i + 1 < shades.size() && !(shade < shades[i + 1]);
            if (is_cancelled) i++;
            else if (best.takes(shade.id))
                best.offer({shade.cost, shade.id}, [&] { return Contact{{given[0], given[1], 0}}; });
        }
    }

private:
    const Vec2 point;
    std::vector<Shade>& shades;
};

// Finds the sites that have a vertex in a polygon of the query.
template <class Surface>
class AreaVisitor : public PieceVisitor {
public:
    AreaVisitor(const PieceTask& task, const Area<Surface>& area) : PieceVisitor(task), area(area) {}

    MeetingChildren children(const TreeBranch& branch) const { return {branch, pieces.box, box}; }

    void scan(const Block& block) {
        const EdgeBlock<Surface> columns(block);
        for (int slot = 0; slot < block.count; slot++) {
            const Hit hit{with_terms(0, columns, slot), block.id(slot)};
            if (best.is_past(hit) || !best.takes(hit.id)) continue;
            const auto site = columns.placed(slot);
            if (!area.holds(site.edge.start())) continue;
            best.offer(hit, [&] {
                Contact contact = Surface::contact(site, site.edge.has(Edge::REVERSED) ? site.b : site.a);
                contact.along *= pieces.settings.scale;
                return contact;
            });
        }
    }

private:
    const Area<Surface>& area;
    const Box<Surface::AXES> box = Surface::box_of_places(area.box());
};

}  // namespace annstore::ANNSTORE_LEVEL
