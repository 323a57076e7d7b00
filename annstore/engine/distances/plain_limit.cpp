#include "distances/plain_limit.hpp"

namespace annstore {
namespace {

// A key with a weight and one without are each within the promised rounding of their true values.
constexpr double UNWEIGHTING_ERROR = 2e-9;

// A block is that of the sites with weights of 1, and then the sites as they are.
class WithPlainLimit final : public Geometry {
public:
    WithPlainLimit(const DistanceSettings& settings, std::unique_ptr<Geometry> given,
                   std::unique_ptr<Geometry> without_costs)
        : Geometry(settings, given->key_units()), whole(std::move(given)), plain(std::move(without_costs)) {
        fields = whole->layout();
        fields.has_plain_limit = true;
        limit = fields.add_to_query(1);
    }

    const char* derive(MutableSite site) const override { return whole->derive(site); }
    void prepare(const double* input, MutableQuery query) const override { whole->prepare(input, query); }

    double key(Query query, Site site) const override {
        const std::vector<double> row = unweighted({site.numbers, fields.site_width}, 1);
        return plain->distance(query, {row.data()}) <= query.at(limit) ? whole->key(query, site) : INF;
    }

    size_t block_size(int count) const override {
        return plain->block_size(count) + size_t(count) * fields.site_width;
    }

    void fill(Block& block, SiteTable sites) const override {
        plain->fill(block, {unweighted(sites, block.count).data(), fields.site_width});
        std::copy_n(sites.rows, size_t(block.count) * fields.site_width, whole_sites(block));
    }

    void scan(const Block& block, Query query, Nearest& best) const override {
        thread_local std::vector<int> slots;
        slots.clear();
        Nearest near(plain->key_units(), query.at(limit));
        near.entered = &slots;
        plain->scan(block, query, near);
        const SiteTable sites{whole_sites(block), fields.site_width};
        for (const int slot : slots) best.offer(whole->key(query, sites[slot]), block.id(slot), slot);
        best.evaluations += near.evaluations;
    }

    void floors(Site site, MutableSummary out) const override { whole->floors(site, out); }

    void bounds(SummaryColumns children, Query query, double* out) const override {
        double keys[FANOUT];
        bound_plainly(children, query, keys);
        whole->bounds(children, query, out);
        for (int j = 0; j < FANOUT; j++)
            if (distance_of(plain->key_units(), keys[j]) > query.at(limit)) out[j] = INF;
    }

    void model(const Cell&, const Selection&, Models&) const override {
        throw Refused("a distance with a plain limit has no diagram");
    }

private:
    const std::unique_ptr<const Geometry> whole;
    const std::unique_ptr<const Geometry> plain;
    QueryField limit;

    double* whole_sites(const Block& block) const { return block.data + plain->block_size(block.count); }

    std::vector<double> unweighted(SiteTable sites, int count) const {
        std::vector<double> rows(sites.rows, sites.rows + size_t(count) * fields.site_width);
        for (int j = 0; fields.is_weighted && j < count; j++) {
            const MutableSite site{&rows[size_t(j) * fields.site_width]};
            site.at(fields.weight_field()) = 1;
            plain->derive(site);
        }
        return rows;
    }

    // For each child, a number that is at most the plain key of every site beneath it.
    void bound_plainly(SummaryColumns children, Query query, double* out) const {
        const Layout& own = plain->layout();
        const double* summaries = children.numbers + ptrdiff_t(fields.has_costs) * FANOUT;
        if (fields.is_weighted && own.weight_floor) {
            thread_local std::vector<double> changed;
            changed.assign(summaries, summaries + ptrdiff_t(own.summary_width()) * FANOUT);
            std::fill_n(&changed[size_t(own.weight_floor->field.first) * FANOUT], FANOUT,
                        own.weight_floor->unweighted);
            return plain->bounds({changed.data()}, query, out);
        }
        plain->bounds({summaries}, query, out);
        for (int j = 0; fields.is_weighted && j < FANOUT; j++) {
            const double weight = children.greatest_weights ? children.greatest_weights[j] : INF;
            out[j] /= in_units(plain->key_units(), weight * (1 + UNWEIGHTING_ERROR));
        }
    }
};

}  // namespace

std::unique_ptr<Geometry> add_plain_limit(const DistanceSettings& settings, std::unique_ptr<Geometry> whole,
                                          std::unique_ptr<Geometry> without_costs) {
    return std::make_unique<WithPlainLimit>(settings, std::move(whole), std::move(without_costs));
}

}  // namespace annstore
