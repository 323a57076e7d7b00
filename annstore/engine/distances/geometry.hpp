// Everything that the engine asks of a distance, by role. tests/engine/ holds every distance to
// these contracts, and CONTRIBUTING.md shows how to add one.
#pragma once
#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/errors.hpp"
#include "distances/block.hpp"
#include "distances/models.hpp"
#include "distances/nearest.hpp"
#include "distances/rows.hpp"

namespace annstore {

struct Seeker {
    Query query;
    Nearest* best;
};

// Evaluates: one site, or a leaf of them. A *key* is the distance or its square, whichever is cheaper.
class Evaluator {
public:
    virtual ~Evaluator() = default;

    // Fills a site's derived columns. Returns why the site cannot be served, or null.
    virtual const char* derive(MutableSite site) const = 0;
    // Why a point whose coordinates are each in range cannot be served, or null.
    virtual const char* fault_of(const double* point) const = 0;
    virtual void prepare(const double* input, MutableQuery query) const = 0;
    // Within the limits of the domain it neither overflows nor underflows.
    virtual double key(Query query, Site site) const = 0;

    // The doubles that a block of that many sites takes.
    virtual size_t block_size(int count) const = 0;
    virtual void fill(Block& block, SiteTable sites) const = 0;
    // Offers, with the key that `key` gives, every site that could enter `best`. It heeds `best.costs`.
    virtual void scan(const Block& block, Query query, Nearest& best) const = 0;
    // The same for several queries, which may share the loading of the block.
    virtual void scan_together(const Block& block, const Seeker* seekers, int count) const {
        for (int i = 0; i < count; i++) scan(block, seekers[i].query, *seekers[i].best);
    }
};

constexpr int FANOUT = 16;  // children of one branch record of the site tree

// The summaries of a branch's children, a column of FANOUT numbers at a time.
struct SummaryColumns {
    const double* numbers;
    const double* greatest_weights = nullptr;  // beneath each child, if they are known
};

// The greatest weight and the greatest cost beneath each child. A column is null if the sites have none.
struct Extremes {
    const double* weights = nullptr;
    const double* costs = nullptr;
};

// A distance that ranks sites by a *square*: the squared length of the difference of two short vectors,
// perhaps times a scale. Its blocks begin with a column for each axis, and then one of scales. Its summaries
// begin with the box of the vectors, and then the least scale.
struct FlatForm {
    int axes;  // at most 4
    bool is_scaled;
    QueryField vector{};
    // The rest is for a distance whose key is not the square itself. A site can rank before another only if
    // its square is at most the other's plus `slack`, times 1 + 2^-42. The same holds for a site within some
    // key, and square_of that key. Whole sites follow the block's first `columns`.
    double slack = 0;
    double length_per_key = 0;
    int columns = 0;
    int site_width = 0;

    bool is_key() const { return length_per_key == 0; }
    double square_of(double key) const { return is_key() ? key : square(key * length_per_key); }
    Site whole_site(const Block& block, int slot) const {
        return SiteTable{block.data + size_t(block.stride) * columns, site_width}[slot];
    }
};

// Bounds: the nodes of the site tree.
class Bounder {
public:
    virtual ~Bounder() = default;

    // Coordinates in which the distance is roughly Euclidean. They choose splits, and prove nothing.
    virtual void position(Site site, double* out) const = 0;
    // The floors of one site alone.
    virtual void floors(Site site, MutableSummary out) const = 0;
    // For each child, a number that is at most the key of every site beneath it.
    virtual void bounds(SummaryColumns children, Query query, double* out) const = 0;
    // The same with at least the key. False, with nothing written, if the distance has no such bound.
    virtual bool ceilings(SummaryColumns, Extremes, Query, double* /*out*/) const { return false; }
};

// A rim serves exact queries that are up to about a million times as far from its sites as its box's
// boundary.
constexpr double LEAST_RIM_DEPTH = 0x1p-20;

// One metric of the plane or the sphere, under which a cell's guests are found on its sides.
struct CutMetric {
    double power;                               // p of an l_p norm, from 1 to 8, or infinity
    std::optional<SiteField> unit_vector = {};  // on the sphere, where sites have theirs
};

// Models: the cells of the diagram. A `factor` is a ratio of distances, and is at least 1.
class Modeller {
public:
    virtual ~Modeller() = default;

    virtual void model(const Cell& cell, const Selection& sites, Models& out) const = 0;
    // True only if, over the whole cell, the site's distance plus `handicap` is below `factor` times that
    // of every site beneath the summary. The caller allows for the steps that the handicap itself takes.
    virtual bool covers(const Cell& cell, Site site, Summary summary, double factor,
                        double handicap) const = 0;
    // Relative models cannot see how the distance itself rounds. Below this depth, where the cube's
    // inside counts as 1, a dropped site may tie with the winner, so exact queries use the site tree.
    virtual double least_exact_depth() const = 0;

    // Whether all sites share one metric, or its square, that has shortest paths and rounds by under 100
    // steps. Then construct/cells/rim.hpp applies.
    virtual bool has_rims() const = 0;
    // Only a distance that has rims may have one.
    virtual std::optional<CutMetric> cut_metric() const = 0;
    // A box around `core`, whose boundary is at least LEAST_RIM_DEPTH times as far from the core as any
    // point of `cell` is. None if the distance has no such box there.
    virtual std::optional<Cell> box_around(const Cell& core, const Cell& cell) const = 0;

    // These choose cuts and count work, and prove nothing.
    virtual int cost_of_a_term() const = 0;  // in a model, where a Euclidean one costs 1
    virtual double extent(const Cell& cell, int axis) const = 0;
    virtual double middle(double low, double high) const = 0;
    // Turns a place into a point that a caller might give, and whose place is near it if any is.
    virtual void place_to_point(double* place) const = 0;
};

// For convexified leaves: a distance that is a function of v = query - site.
class Smooth {
public:
    virtual ~Smooth() = default;

    virtual double value_from_below(Site site, const double* v) const = 0;
    // A bound on the Hessian's eigenvalues wherever near <= |v| <= far, or infinity.
    virtual double curvature(Site site, double near, double far) const = 0;
    // The value and gradient at v of a paraboloid, of that curvature, that lies above the distance.
    virtual double paraboloid(Site site, const double* v, double curvature, double* gradient) const = 0;
    // A ratio of distances, as a ratio of these values.
    virtual double in_value_units(double factor) const = 0;
    // What it costs to scan one site, where a plane costs 1.
    virtual double scan_cost() const = 0;
};

struct DistanceSettings {
    std::string family;
    int dim;
    int stored_width;
    bool is_weighted;
    std::vector<double> parameters;
    std::vector<double> axis_units = {};  // none stands for ones. Only distances of matrices take them
    bool has_costs = false;
    bool has_plain_limit = false;
};

// What the code around the engine needs to know of a family of distances. The catalogue states it.
struct Traits {
    // From a to b is as far as from b to a, where sites have no columns but their coordinates.
    bool is_symmetric = false;
    bool is_on_sphere = false;      // of longitudes and latitudes
    bool is_between_places = true;  // rather than histograms or directions
    bool ignores_scale = false;     // a point stands for its direction
    bool has_matrices = false;      // whose rows and columns are in the order of the axes
    bool has_unit_of_axes = false;  // between points in metres, it is in metres
    bool has_squared_unit = false;  // or in square metres
    bool takes_period = false;
    bool is_euclidean = false;     // or its square
    bool is_native = true;         // no Python function has a part in an answer
    bool keys_are_bounds = false;  // from below. The caller measures the distance itself

    // The least magnitude that is served, besides 0. By default, squares of differences do not underflow.
    double tiny = 1e-100;
    bool is_continuous_at_zero = true;  // so a smaller magnitude may count as 0, beside ordinary ones

    // The rest is for planning a build.
    bool serves_far_cells = false;      // cells of bounded size serve queries however far off they are
    bool has_regions = true;            // a walk of the site tree can choose the candidates of a region
    bool splits_by_place = false;       // sites that are near may have coordinates that are not
    bool has_quick_tree = false;        // in four dimensions, it answers as fast as a diagram would
    bool prefers_small_leaves = false;  // even in three dimensions
    double eps_of_models = 0;  // below this, no halving closes the gap between upper and lower models
};

// A distance in all its roles, with the defaults that suit most.
class Geometry : public Evaluator, public Bounder, public Modeller {
public:
    const Layout& layout() const { return fields; }
    Units key_units() const { return units_of_key; }
    const std::optional<FlatForm>& flat_form() const { return flat; }
    double distance(Query query, Site site) const;
    virtual const Smooth* as_smooth() const { return nullptr; }
    bool has_curvature(Site site) const { return as_smooth() && as_smooth()->curvature(site, 1, 1) < INF; }
    // True of one row of each site, however many it has.
    virtual bool is_first_of_its_site(Site) const { return true; }
    // For code that runs only under one.
    CutMetric known_cut_metric() const {
        const std::optional<CutMetric> metric = cut_metric();
        if (!metric) throw Refused("the distance has no cut metric");
        return *metric;
    }
    // Powers of two, at most 1. Coordinates times these are of about equal consequence on every axis.
    double axis_unit(int axis) const { return axis_units[axis]; }
    void set_units(Frame& frame) const {
        std::copy_n(axis_units.begin(), least(dim, MAX_CELL_DIM), frame.units);
    }

    const char* derive(MutableSite) const override { return nullptr; }
    const char* fault_of(const double*) const override { return nullptr; }
    void prepare(const double* input, MutableQuery query) const override;
    // By default a block holds whole sites, and each is evaluated.
    size_t block_size(int count) const override;
    void fill(Block& block, SiteTable sites) const override;
    void scan(const Block& block, Query query, Nearest& best) const override;

    void position(Site site, double* out) const override;

    bool covers(const Cell&, Site, Summary, double, double) const override { return false; }
    double least_exact_depth() const override { return 0; }
    bool has_rims() const override { return false; }
    std::optional<CutMetric> cut_metric() const override { return std::nullopt; }
    std::optional<Cell> box_around(const Cell& core, const Cell& cell) const override;
    int cost_of_a_term() const override { return 1; }
    double extent(const Cell& cell, int axis) const override { return cell.side(axis); }
    double middle(double low, double high) const override { return 0.5 * (low + high); }
    void place_to_point(double*) const override {}

protected:
    const int dim;
    const Units units_of_key;
    std::vector<double> axis_units = std::vector<double>(dim, 1.0);
    Layout fields;
    std::optional<FlatForm> flat;

    Geometry(const DistanceSettings& settings, Units key_units);

    // Input is checked before it comes here, but a record may hold anything.
    const char* fault_if_negative(const double* point) const {
        return *std::min_element(point, point + dim) < 0 ? "a coordinate is negative" : nullptr;
    }
};

// Builds the distance for the instruction set in use.
std::shared_ptr<const Geometry> make_geometry(const DistanceSettings& settings);

Traits traits_of(const std::string& family);

// Settings come from the file, so a family checks that they fit it.
void expect_settings(bool fit);

}  // namespace annstore
