// Shortens a cell's list of candidate sites, exactly or within a factor.
#pragma once
#include "construct/sieve.hpp"

namespace annstore {

using Sites = std::vector<int>;

class Thinner {
public:
    Thinner(const Metric& metric, Host& host, const double* rows, int count)
        : metric(metric), sieve(metric, host), rows(rows), is_kept(count) {}

    int64_t work() const { return sieve.work; }

    // Drops from `outside` sites that another beats on the whole cell. No eps is spent.
    void narrow(const Cell& cell, const Sites& inside, Sites& outside);

    // Chooses witnesses, `inside` among them, so that at each point of the cell one is within
    // `key_factor` of every candidate. The cell is searched `levels` halvings deep for proofs, each
    // of which may use another witness: that is thinning against the envelope. With no levels it
    // is thinning pair by pair. False if more than `cap` would be needed.
    bool thin(const Cell& cell, const Sites& inside, const Sites& outside, double key_factor, int levels,
              size_t cap, Sites& witnesses);

private:
    const Metric& metric;
    Sieve sieve;
    const double* rows;
    std::vector<char> is_kept;
    Sites list, kept, newly_kept;
    std::vector<Sites> spare_lists;
    double factor = 1;
    size_t capacity = 0;

    void load_list(const Cell& cell, int first_open) {
        sieve.load_sites(cell, {rows, metric.width, list.data(), int(list.size())}, first_open);
    }
    Sites sampled_champions(const Cell& cell, const Sites& inside, const Sites& outside);
    void strike_in_blocks(const Cell& cell, const Sites& strikers, double key_factor, Sites& sites);
    void keep(int site);
    bool cover(const Cell& cell, int first_open, int levels);
};

// How many halvings `thin` should search: parts must shrink as the square root of eps.
int thinning_levels(int dim, double eps);

// For measuring thinning alone: the rows kept in one cell, with no cap.
std::vector<int> thin_one_cell(const Metric& metric, Host& host, const double* rows, int count,
                               const Cell& cell, double eps, bool pairwise);

}  // namespace annstore
