#include "construct/cells/leaf_proof.hpp"

#include <numeric>

#include "construct/cells/halving.hpp"
#include "distances/copies.hpp"

namespace annstore {

LeafProof::LeafProof(const Geometry& geometry, Host& host, const LeafRecord& leaf, double factor)
    : geometry(geometry),
      layout(geometry.layout()),
      leaf(leaf),
      factor(factor),
      sieve(geometry, host),
      rows(leaf.sites) {}

// The drop test is strict, so at their common place it could not tell a copy from its witness.
void LeafProof::add_rival(Site site) {
    const int rest = layout.after_weight().first;
    for (int j = 0; j < leaf.scanned; j++) {
        const Site witness = sites()[j];
        if (are_at_one_point(layout, site, witness) &&
            std::equal(site.numbers + rest, site.numbers + layout.stored_width, witness.numbers + rest) &&
            layout.weight(witness) <= factor * layout.weight(site))
            return;
    }
    rows.insert(rows.end(), site.numbers, site.numbers + layout.site_width);
}

Verdict LeafProof::check(const std::vector<Cell>& cells) {
    constexpr int64_t MAX_WORK = int64_t(1) << 31;
    constexpr int MAX_LEVELS = 200;
    Open open{SiteList(leaf.scanned), std::vector<int>(leaf.planes.count()), SiteList(rivals())};
    std::iota(open.scanned.begin(), open.scanned.end(), 0);
    std::iota(open.planes.begin(), open.planes.end(), 0);
    std::iota(open.rivals.begin(), open.rivals.end(), leaf.count());
    work_limit = sieve.work() + MAX_WORK;
    Verdict verdict = Verdict::PROVED;
    for (const Cell& cell : cells) verdict = greatest(verdict, prove(cell, open, MAX_LEVELS));
    rows.resize(leaf.sites.size());
    return verdict;
}

Verdict LeafProof::prove(const Cell& cell, Open open, int levels) {
    if (!open.rivals.empty()) drop_beaten(cell, open);
    if (open.rivals.empty()) return Verdict::PROVED;
    if (is_wrong_at_middle(cell, open)) return Verdict::WRONG;
    const std::optional<Cut> cut = choose_cut(geometry, cell);
    if (!cut || !levels || sieve.work() > work_limit) return Verdict::UNDECIDED;
    const Verdict low = prove(cell.half(*cut, false), open, levels - 1);
    if (low == Verdict::WRONG) return low;
    return greatest(low, prove(cell.half(*cut, true), std::move(open), levels - 1));
}

// A query takes the best of the scanned sites and the lowest plane's witness. So a rival is beaten if one
// scanned site beats it, or if the witness of every plane that may be lowest does.
void LeafProof::drop_beaten(const Cell& cell, Open& open) {
    drop_higher_planes(cell, open.planes);
    list = open.scanned;
    for (int plane : open.planes) list.push_back(int(leaf.planes.witnesses[plane]));
    const int scanned = int(open.scanned.size());
    const int winners = int(list.size());
    list.insert(list.end(), open.rivals.begin(), open.rivals.end());
    const int count = int(list.size());
    sieve.load(cell, {sites(), list.data(), count, winners}, winners);

    std::vector<char> survives(count, char(open.planes.empty()));
    for (int witness = scanned; witness < winners; witness++) {
        sieve.drop_beaten_by(witness, factor);
        sieve.for_each_open([&](int j) { survives[j] = true; });
        sieve.open_only(winners, count);
    }
    sieve.drop_beaten_by_any(scanned, factor);
    open.rivals.clear();
    sieve.for_each_open([&](int j) {
        if (survives[j]) open.rivals.push_back(list[j]);
    });
    if (open.rivals.empty()) return;

    sieve.open_only(0, scanned);
    sieve.drop_beaten_by_champions(scanned);
    open.scanned.clear();
    sieve.for_each_open([&](int j) { open.scanned.push_back(list[j]); });
}

double LeafProof::height(int plane, const double* point) const {
    const TangentPlanes& planes = leaf.planes;
    double sum = planes.columns[plane];
    for (int k = 0; k < layout.dim; k++)
        sum += (point[k] - planes.centre[k]) * planes.columns[size_t(k + 1) * planes.count() + plane];
    return sum;
}

int LeafProof::lowest_plane(const std::vector<int>& planes, const double* point) const {
    return *std::min_element(planes.begin(), planes.end(),
                             [&](int a, int b) { return height(a, point) < height(b, point); });
}

// A plane that is above another at every corner is above it throughout.
void LeafProof::drop_higher_planes(const Cell& cell, std::vector<int>& planes) const {
    if (planes.empty()) return;
    double point[MAX_CELL_DIM];
    cell.centre(point);
    const int lowest = lowest_plane(planes, point);
    auto is_higher = [&](int plane) {
        for (int c = 0; c < cell.corners(); c++) {
            cell.corner(c, point);
            if (!(height(plane, point) > height(lowest, point))) return false;
        }
        return true;
    };
    planes.erase(std::remove_if(planes.begin(), planes.end(), is_higher), planes.end());
}

// By the distance itself, and not its models. That of a Python generator needs Python, so it is not asked.
bool LeafProof::is_wrong_at_middle(const Cell& cell, const Open& open) const {
    if (layout.input_width != layout.dim) return false;
    double point[MAX_CELL_DIM];
    write_middle(geometry, cell, point);
    std::vector<double> query(layout.query_width);
    geometry.prepare(point, {query.data()});
    if (!cell.is_outside() && !cell.holds(Query{query.data()}[layout.query_place])) return false;
    auto distance_to = [&](int64_t row) { return geometry.distance({query.data()}, sites()[int(row)]); };
    double answer =
        open.planes.empty() ? INF : distance_to(leaf.planes.witnesses[lowest_plane(open.planes, point)]);
    for (int row : open.scanned) answer = least(answer, distance_to(row));
    return std::any_of(open.rivals.begin(), open.rivals.end(),
                       [&](int rival) { return answer > factor * distance_to(rival); });
}

}  // namespace annstore
