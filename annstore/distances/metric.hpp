// Everything that the engine asks of a distance. CONTRIBUTING.md shows how to add one.
#pragma once
#include <cmath>
#include <functional>
#include <map>
#include <memory>

#include "distances/cell.hpp"
#include "native/host.hpp"
#include "native/nearest.hpp"

namespace annstore {

constexpr int MAX_DIM = 256;
constexpr int FANOUT = 16;  // exits of one inner record of the site tree

// For rows, most of which are too short to repay a call to memmove.
inline void copy_numbers(const double* from, int count, double* to) {
    if (count > MAX_CELL_DIM) std::copy_n(from, count, to);
    else with_dim(count, [&](auto known) { std::memcpy(to, from, known() * sizeof(double)); });
}

struct MetricSpec {
    std::string family;
    int dim;
    int stored;  // columns of a site in the file: coordinates, the weight if any, then the family's own
    bool weighted;
    std::vector<double> parameters;
};

// A leaf's sites, in whatever layout its metric scans fastest.
struct Block {
    int count, stride;
    const int64_t* ids;
    double* data;
};

// Sites by number: each is `width` doubles, the stored columns and then the derived ones.
struct Selection {
    const double* rows;
    int width;
    const int* numbers;
    int count;

    const double* operator[](int j) const { return rows + size_t(numbers[j]) * width; }

    // A vector of sites. Lanes past the end repeat the last site.
    struct Lanes {
        const double* rows[DOUBLES];
        Doubles operator()(int column) const { return gather(column, std::make_index_sequence<DOUBLES>{}); }
        template <size_t... LANE>
        Doubles gather(int column, std::index_sequence<LANE...>) const {
            return Doubles{rows[LANE][column]...};
        }
    };
    Lanes from(int j) const {
        Lanes lanes;
        for (int i = 0; i < DOUBLES; i++) lanes.rows[i] = (*this)[least(j + i, count - 1)];
        return lanes;
    }
};

class Metric {
public:
    const int dim, stored;
    const bool weighted;
    int width;                     // of a site's row, with the derived columns
    int given_width, query_width;  // of a query before and after `prepare`
    int place_at = 0;              // where a site's row has its place in the diagram's coordinates
    int query_place_at = 0;        // the same for a prepared query
    int position_width;
    int floor_width = 0;
    bool anchored = false;   // a node's summary ends with the row of a site near its middle
    bool squared = false;    // keys are squared distances
    double site_cost = 0.5;  // of scanning one witness, where one float64 plane costs 1

    explicit Metric(const MetricSpec& spec)
        : dim(spec.dim),
          stored(spec.stored),
          weighted(spec.weighted),
          width(stored),
          given_width(dim),
          query_width(dim),
          position_width(dim) {}
    virtual ~Metric() = default;

    int summary_width() const { return floor_width + (anchored ? width : 0); }
    double distance(double key) const { return squared ? root(key) : key; }
    double key_factor(double factor) const { return squared ? factor * factor : factor; }
    double weight(const double* row) const { return weighted ? row[dim] : 1; }

    // --- One site and one query

    // Fills a row's derived columns. Returns why the site cannot be served, or null.
    virtual const char* expand(double* /*row*/) const { return nullptr; }
    virtual void prepare(const double* given, double* query) const {
        copy_numbers(given, given_width, query);
    }
    virtual double key(const double* query, const double* row) const = 0;

    // --- The site tree

    // Coordinates in which the distance is roughly Euclidean. Splits are chosen in them.
    virtual void position(const double* row, double* out) const { copy_numbers(row, dim, out); }
    // A node's summary is the least of each of these over its sites; negate a value for its greatest.
    virtual void floors(const double* row, double* out) const = 0;
    // Lower bounds on the keys beneath FANOUT summaries, which are laid out a column at a time.
    virtual void bounds(const double* summaries, const double* query, double* out) const = 0;

    // --- Leaves. By default a block holds whole rows, and each is evaluated.

    virtual size_t block_doubles(int count) const { return size_t(count) * width; }
    virtual void fill(Block& block, const double* rows) const {
        std::copy_n(rows, size_t(block.count) * width, block.data);
    }
    // Offers every site whose key may be within best.limit.
    virtual void scan(const Block& block, const double* query, Nearest& best) const {
        for (int j = 0; j < block.count; j++)
            best.offer(key(query, block.data + size_t(j) * width), block.ids[j], j);
        best.evaluations += block.count;
    }

    // --- The diagram

    virtual void model(const Cell& cell, const Selection& sites, Models& out) const = 0;
    // Whether, over the whole cell, the row's key is proved below `factor` times that of every site
    // beneath the summary.
    virtual bool covers(const Cell&, const double* /*row*/, const double* /*summary*/,
                        double /*factor*/) const {
        return false;
    }
    virtual double extent(const Cell& cell, int axis) const { return cell.high[axis] - cell.low[axis]; }
    virtual double middle(double low, double high) const { return 0.5 * (low + high); }
};

std::shared_ptr<Metric> make_metric(const MetricSpec& spec);

// A static Family makes a distance known to make_metric.
struct Family {
    using Maker = std::function<std::shared_ptr<Metric>(const MetricSpec&)>;
    Family(const char* name, Maker maker);

    template <class Kind>
    static std::shared_ptr<Metric> of(const MetricSpec& spec) {
        return std::make_shared<Kind>(spec);
    }
};

// Settings come from the file, so a family checks that they fit it.
inline void expect_shape(bool fits) {
    if (!fits) throw Corrupt("the distance's settings do not fit its columns");
}

// Distance along one axis from x to FANOUT boxes, whose low and negated high sides are columns of floors.
inline Doubles box_gap(const double* lows, const double* negated_highs, double x) {
    return greatest(greatest(load(lows) - x, load(negated_highs) + x), Doubles{});
}

inline void box_floors(const double* point, int dim, double* out) {
    for (int k = 0; k < dim; k++) out[k] = point[k], out[dim + k] = -point[k];
}

}  // namespace annstore
