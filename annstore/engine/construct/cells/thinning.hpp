// Shortens a cell's list of candidate sites, exactly or within a factor.
#pragma once
#include <optional>

#include "construct/cells/sieve.hpp"

namespace annstore {

// Sites by their numbers in a table.
using SiteList = std::vector<int>;

struct Thinning {
    double factor;  // by which a witness may be farther than a candidate
    // The cell is searched this many halvings deep for proofs, each of which may use another witness:
    // that is thinning against the envelope. With no levels it is thinning pair by pair.
    int levels;
    size_t max_witnesses;
};

class Thinner {
public:
    Thinner(const Modeller& modeller, Host& host, SiteTable sites, int count, double strictness = 1)
        : modeller(modeller), sieve(modeller, host, strictness), sites(sites), is_witness(count) {}

    int64_t work_limit = INT64_MAX;  // past it, `thin` gives up

    int64_t work() const { return sieve.work(); }

    // Drops from `outside` the sites that another beats on the whole cell. No eps is spent.
    void narrow(const Cell& cell, const SiteList& inside, SiteList& outside);

    // Chooses witnesses, `inside` among them, so that at each point of the cell one is within the
    // factor of every candidate. None if too many would be needed.
    std::optional<SiteList> thin(const Cell& cell, const SiteList& inside, const SiteList& outside,
                                 const Thinning& how);

private:
    const Modeller& modeller;
    Sieve sieve;
    const SiteTable sites;
    Thinning goal{};
    SiteList witnesses;
    std::vector<char> is_witness;
    SiteList list;  // what the sieve holds
    std::vector<int> new_witnesses;
    std::vector<std::pair<double, int>> by_rank;
    std::vector<SiteList> lists_by_level;

    void load_list(const Cell& cell, int first_open) {
        sieve.load(cell, {sites, list.data(), int(list.size())}, first_open);
    }
    SiteList sampled_champions(const Cell& cell, const SiteList& inside, const SiteList& outside);
    void drop_in_blocks(const Cell& cell, const SiteList& winners, double factor, SiteList& others);
    void keep(int site);
    void keep_open(int j);
    void keep_the_rest();
    bool is_over_limits() const { return witnesses.size() > goal.max_witnesses || work() > work_limit; }
    void keep_clear_winners(int first_open);
    bool prove(const Cell& cell, int first_open, int levels);
    bool prove_on_halves(const Cell& cell, Cut cut, int first_open, size_t old_witnesses, int levels);
};

// For measuring thinning alone: the witnesses of one cell, with no cap.
SiteList thin_one_cell(const Geometry& geometry, Host& host, SiteTable sites, int count, const Cell& cell,
                       double eps, bool is_pairwise);

}  // namespace annstore
