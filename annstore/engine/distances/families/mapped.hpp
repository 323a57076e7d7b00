// What the distances share that are, or lie near, half the squared Euclidean distance between *embeddings* of
// their points: square roots, or unit vectors.
//
// An embedding is a point's place, and serves every bound. It is rounded in proportion to its own length, so
// bounds have an absolute margin, and the key of a near pair comes from the points as they were given.
#pragma once
#include "distances/families/lifting.hpp"

namespace annstore::ANNSTORE_LEVEL {

// Two embeddings that are x apart err by e = n u (2 |query's| + x) together, where each takes n steps. To
// allow for that without a root, use |(x + e)^2 - x^2| <= s x^2 + 2 e^2 / s, which holds for any share s up
// to 1. The last term is the *slack*. A second share exceeds every relative error, a key's and a model's
// among them.
constexpr double EMBEDDING_SHARE = 0x1p-26;

// A point as it was given, and its embedding.
struct MappedPoint {
    const double* given;
    const double* embedding;
};

class Mapped : public Geometry, Lifting {
public:
    const char* derive(MutableSite site) const final;
    void prepare(const double* input, MutableQuery query) const final;
    double key(Query query, Site site) const final;

    size_t block_size(int count) const final;
    void fill(Block& block, SiteTable sites) const final;
    void scan(const Block& block, Query query, Nearest& best) const final;

    void position(Site site, double* out) const final { copy_numbers(site[site_embedding], dim, out); }
    void floors(Site site, MutableSummary out) const final;
    void bounds(SummaryColumns children, Query query, double* out) const override;

    void model(const Cell& cell, const Selection& sites, Models& out) const final;
    bool covers(const Cell& cell, Site site, Summary summary, double factor, double handicap) const final;
    int cost_of_a_term() const final { return 2; }

protected:
    // An unweighted key is from `least_ratio` times to once half the squared distance between true
    // embeddings.
    Mapped(const DistanceSettings& settings, Units key_units, double least_ratio = 1);

    // An embedding may err by dim / 2 + 3 steps of its length. Each coordinate may take only 2 steps that are
    // not common to the whole embedding.
    virtual void map(const double* point, double* embedding) const = 0;
    // The unweighted key, to within 1e-10, of a pair whose embeddings are apart by at least 2^-16 of the
    // query's. Only a family whose `least_ratio` is below 1 may have its own.
    virtual double key_apart(MappedPoint, MappedPoint, double squares) const { return 0.5 * squares; }
    // The same for a nearer pair.
    virtual double key_near(MappedPoint query, MappedPoint site) const = 0;

    // Writes the query, less the multiple of the site that agrees with it on the site's longest axis. Each
    // coordinate takes 3 steps however much cancels, so it is 0 if the two are on one ray.
    void write_residual(const double* query, const double* site, double* out) const;

    // Whether a branch's first child lies within a very small box. This only chooses between two bounds.
    bool is_tight_cluster(SummaryColumns children) const {
        constexpr double TIGHT = 0x1p-16;
        auto side = [&](SummaryField field, int k) {
            return children.numbers[size_t(field.first + k) * FANOUT];
        };
        for (int k = 0; k < dim; k++)
            if (-side(box.negated_highs, k) - side(box.lows, k) > TIGHT) return false;
        return true;
    }

    // Bounds for a family that knows more than `least_ratio`. With p the nearest point of a child's interval
    // on some axis, `term(q, p)` is at most that axis's part of the key for every embedding in the interval,
    // and at most half of (q - p)^2. It takes a few dozen steps.
    template <class Term>
    void bound_by_terms(SummaryColumns children, Query query, double* out, Term term) const {
        bound_each(children, out, [&](const SummaryLanes& summaries) {
            Lanes sum{};
            for (int k = 0; k < dim; k++) {
                const Lanes q = splat(query.coordinate(k));
                sum += term(q, clamped(q, box.low(summaries, k), box.high(summaries, k)));
            }
            const Lanes lowered =
                sum * (1 - 2 * EMBEDDING_SHARE) - slack_of_a_unit * query.at(squared_length);
            return greatest(lowered, Lanes{}) * summaries.at(least_scale);
        });
    }

private:
    const double least_share;  // of the squared distance between embeddings
    const bool embeddings_give_keys;
    const bool is_lifted = dim > 4;
    const SiteField site_embedding = fields.add_to_site(dim);
    const SiteField scale = fields.add_to_site(1);
    const QueryField padding = fields.add_to_query(is_lifted ? LiftedBlocks::padded(dim) - dim : 0);
    const QueryField query_given = fields.add_to_query(dim);
    const QueryField squared_length = fields.add_to_query(1);
    const BoxField box = fields.add_box(dim);
    const SummaryField least_scale = fields.add_floors(1);
    const FilteredBlocks filtered{site_embedding, dim + fields.is_weighted, fields.site_width};
    const LiftedBlocks lifted{dim, fields.site_width, fields.is_weighted};
    const double slack_of_a_unit;

    template <class Axes>
    void scan_over(Axes axes, const Block& block, Query query, Nearest& best) const;
    [[gnu::cold, gnu::noinline]] Lanes keys_one_by_one(const Block& block, Query query, int first,
                                                       double limit) const;
    // The key, or else a number above the limit, if the key is.
    double key_if_within(Query query, Site site, double limit) const;
    [[gnu::noinline]] double near_key_if_within(MappedPoint query, Site site, double limit) const;
    Potential potential(double squares) const;
    void lift(Site site, LiftedSite& out) const final;
    double slack_of(const Cell& cell) const;

    // An unweighted key, from the squared distance between rounded embeddings.
    template <class T>
    T from_below(T squares, double slack) const;
    template <class T>
    T from_above(T squares, double slack) const;
};

class MappedToRoots : public Mapped {
public:
    void place_to_point(double* place) const final {
        for (int k = 0; k < dim; k++) place[k] = square(place[k]);
    }

protected:
    using Mapped::Mapped;
};

}  // namespace annstore::ANNSTORE_LEVEL
