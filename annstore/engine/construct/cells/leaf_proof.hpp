// Proves again that a stored leaf serves its cell, knowing nothing of how it was built.
#pragma once
#include "construct/cells/thinning.hpp"
#include "records/nodes.hpp"

namespace annstore {

enum class Verdict { PROVED, UNDECIDED, WRONG };  // in rising order of trouble

class LeafProof {
public:
    // The leaf's answer must be within `factor` of every site, anywhere in the cells that are asked about.
    LeafProof(const Geometry& geometry, Host& host, const LeafRecord& leaf, double factor);

    // Adds a site for the next `check`, unless a witness is a copy of it.
    void add_rival(Site site);
    int rivals() const { return int(rows.size() / layout.site_width) - leaf.count(); }
    // Halves each cell until a witness beats each rival on every part. It then forgets the rivals.
    Verdict check(const std::vector<Cell>& cells);

private:
    // What still matters on a part. Sites are numbers of rows: the leaf's own, and then the rivals.
    struct Open {
        SiteList scanned;
        std::vector<int> planes;
        SiteList rivals;
    };

    const Geometry& geometry;
    const Layout& layout;
    const LeafRecord& leaf;
    const double factor;
    Sieve sieve;
    std::vector<double> rows;
    SiteList list;  // what the sieve holds
    int64_t work_limit = 0;

    SiteTable sites() const { return {rows.data(), layout.site_width}; }
    Verdict prove(const Cell& cell, Open open, int levels);
    void drop_beaten(const Cell& cell, Open& open);
    double height(int plane, const double* point) const;
    int lowest_plane(const std::vector<int>& planes, const double* point) const;
    void drop_higher_planes(const Cell& cell, std::vector<int>& planes) const;
    bool is_wrong_at_middle(const Cell& cell, const Open& open) const;
};

}  // namespace annstore
