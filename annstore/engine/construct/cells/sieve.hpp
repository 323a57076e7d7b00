// Drops the sites that another beats on a whole cell, by the drop test in sieve_loops.cpp.
#pragma once
#include "base/host.hpp"
#include "construct/cells/sieve_loops.hpp"
#include "distances/geometry.hpp"

namespace annstore {

// Holds a list of sites' models over a cell, and which of them are *open*: neither kept nor dropped.
// Sites are known by their positions in the list. A `factor` is a ratio of distances.
class Sieve {
public:
    // Every factor is multiplied by `strictness`, so that with less than 1 a drop leaves a gap.
    Sieve(const Modeller& modeller, Host& host, double strictness = 1)
        : modeller(modeller), host(host), strictness(strictness) {}

    // One unit is one term of one site's model, where that is cheap.
    int64_t work() const { return work_done; }

    // The sites from `first_open` on start open.
    void load(const Cell& cell, const Selection& sites, int first_open);

    int open_count() const { return remaining; }
    bool is_open(int j) const { return open[j / 64] >> j % 64 & 1; }
    // Makes these the open sites.
    void open_only(int begin, int end);
    void close(int j);

    template <class Visit>
    void for_each_open(Visit visit) const {
        for (size_t word = 0; word < open.size(); word++)
            for (uint64_t rest = open[word]; rest; rest &= rest - 1) visit(int(word) * 64 + first_bit(rest));
    }

    // Drops each open site j for which f_winner < factor * f_j on the whole cell.
    void drop_beaten_by(int winner, double factor);
    // The same, for each of the first `winners` sites.
    void drop_beaten_by_any(int winners, double factor);
    // Drops what the champions among the first `end` sites beat outright. The test is strict, so a
    // site that is dropped this way always has a better one left.
    void drop_beaten_by_champions(int end);

    // Rankings order the sites: one for each corner, then one for the whole cell. They choose whom to
    // keep, and never justify a drop. A ranking's *champion* is its lowest site.
    int rankings() const { return models.corners + 1; }
    const double* ranking(int index);
    double in_ranking_units(double factor) const { return in_units(models.units, factor); }
    int champion(const double* values, int end) const { return loops.first_lowest(values, end); }
    // The lowest open site that is at most the limit, or -1.
    int open_champion(const double* values, double limit) const {
        return loops.lowest_open(values, models.count, open.data(), limit);
    }

private:
    const Modeller& modeller;
    Host& host;
    const double strictness;
    const SieveLoops& loops = ANNSTORE_AT_CURRENT_LEVEL(SIEVE_LOOPS);
    Models models;
    std::vector<uint64_t> open;
    int remaining = 0;
    std::vector<double> sums;
    bool has_sums = false;
    bool has_corners = false;
    int terms = 0;  // of one site's model
    int64_t work_done = 0;
};

}  // namespace annstore
