#include "construct/cells/reproof.hpp"

#include <numeric>

#include "construct/cells/halving.hpp"
#include "construct/cells/leaf_proof.hpp"
#include "construct/cells/rim.hpp"
#include "records/audit.hpp"

namespace annstore {
namespace {

bool has_volume(const Cell& cell) {
    for (int k = 0; k < cell.dim; k++)
        if (cell.low[k] >= cell.high[k]) return false;
    return true;
}

Cell clipped(Cell cell, const double* low, const double* high) {
    for (int k = 0; k < cell.dim; k++) {
        cell.low[k] = greatest(cell.low[k], low[k]);
        cell.high[k] = least(cell.high[k], high[k]);
    }
    return cell;
}

// A union of boxes, as what is left of a cell after shrinks.
using Boxes = std::vector<Cell>;

Boxes clipped(const Boxes& boxes, const Cell& wanted) {
    Boxes parts;
    for (const Cell& box : boxes)
        if (const Cell part = clipped(box, wanted.low, wanted.high); has_volume(part)) parts.push_back(part);
    return parts;
}

Boxes without(const Boxes& boxes, const Cell& hole) {
    Boxes parts;
    for (Cell rest : boxes) {
        if (!has_volume(clipped(rest, hole.low, hole.high))) {
            parts.push_back(rest);
            continue;
        }
        for (int k = 0; k < rest.dim; k++) {
            if (rest.low[k] < hole.low[k]) parts.push_back(rest.half({k, hole.low[k]}, false));
            if (hole.high[k] < rest.high[k]) parts.push_back(rest.half({k, hole.high[k]}, true));
            rest.low[k] = greatest(rest.low[k], hole.low[k]);
            rest.high[k] = least(rest.high[k], hole.high[k]);
        }
    }
    return parts;
}

// One walk of the site tree for one leaf. It finds the leaf's own sites there, and the rivals that no
// witness covers as a whole node.
class RivalWalk {
public:
    RivalWalk(const Geometry& geometry, Host& host, const Segment& segment, const LeafRecord& leaf,
              const Boxes& boxes, double factor)
        : geometry(geometry),
          layout(geometry.layout()),
          segment(segment),
          leaf(leaf),
          boxes(boxes),
          factor(factor),
          reader(geometry, host),
          sieve(geometry, host),
          proof(geometry, host, leaf, factor),
          floors(size_t(leaf.count()) * layout.floor_width),
          is_found(leaf.count()) {}

    // If there is a `rim`, no other site is a rival.
    Verdict run(const DistinctSites* rim) {
        constexpr int LEVELS = 5;
        if (rim)
            for (int j = 0; j < rim->count(); j++) proof.add_rival(rim->table()[j]);
        else
            for (const Cell& box : boxes) cut_up(box, LEVELS);
        for (int j = 0; j < leaf.count(); j++) geometry.floors(own(j), {floors_of(j)});
        visit(segment.tree_root, numbers(int(parts.size())), numbers(leaf.count()));
        return greatest(verdict, proof.check(boxes));
    }

    bool has_found_every_site() const { return std::count(is_found.begin(), is_found.end(), 0) == 0; }

private:
    struct Part {
        Cell cell;
        int champion;  // among the scanned sites, or -1
    };

    const Geometry& geometry;
    const Layout& layout;
    const Segment& segment;
    const LeafRecord& leaf;
    const Boxes& boxes;
    const double factor;
    RecordReader reader;
    Sieve sieve;
    LeafProof proof;
    std::vector<Part> parts;
    std::vector<double> floors;  // of the leaf's sites
    std::vector<char> is_found;
    Verdict verdict = Verdict::PROVED;

    static std::vector<int> numbers(int count) {
        std::vector<int> all(count);
        std::iota(all.begin(), all.end(), 0);
        return all;
    }
    SiteTable table() const { return {leaf.sites.data(), layout.site_width}; }
    Site own(int j) const { return table()[j]; }
    double* floors_of(int j) { return &floors[size_t(j) * layout.floor_width]; }

    void cut_up(const Cell& cell, int levels) {
        if (const std::optional<Cut> cut = levels ? choose_cut(geometry, cell) : std::nullopt) {
            for (bool is_high : {false, true}) cut_up(cell.half(*cut, is_high), levels - 1);
        } else if (leaf.scanned) {
            const std::vector<int> all = numbers(leaf.scanned);
            sieve.load(cell, {table(), all.data(), leaf.scanned}, 0);
            parts.push_back({cell, sieve.champion(sieve.ranking(sieve.rankings() - 1), leaf.scanned)});
        } else {
            parts.push_back({cell, -1});
        }
    }

    // `undecided` are the parts on which no champion covers the node, and `sought` the sites that it may
    // hold.
    void visit(uint64_t node, const std::vector<int>& undecided, const std::vector<int>& sought) {
        AnyRecord record;
        reader.read(segment.number, node, View::SITE_TREE, record);
        if (record.kind == NodeKind::TREE_LEAF) return take_sites(record.leaf, !undecided.empty(), sought);
        const TreeBranchRecord& branch = record.tree;
        const bool is_one_rival = !branch.twin.empty() && !undecided.empty();
        if (is_one_rival) proof.add_rival({branch.twin.data()});
        for (int j = 0; j < branch.count(); j++) {
            const double* summary = &branch.summaries[size_t(j) * layout.summary_width()];
            std::vector<int> still;
            for (int at : undecided) {
                const auto& [cell, champion] = parts[at];
                if (!is_one_rival &&
                    (champion < 0 || !geometry.covers(cell, own(champion), {summary}, factor, 0)))
                    still.push_back(at);
            }
            std::vector<int> beneath;
            for (int site : sought)
                if (!is_found[site] && branch.least_ids[j] <= leaf.ids[site] &&
                    are_floors_beneath(summary, floors_of(site), layout.floor_width))
                    beneath.push_back(site);
            if (!still.empty() || !beneath.empty()) visit(branch.children[j].node, still, beneath);
        }
    }

    void take_sites(const LeafRecord& stored, bool are_rivals, const std::vector<int>& sought) {
        constexpr int RIVALS_AT_ONCE = 2048;
        for (int j = 0; j < stored.count(); j++) {
            const Site site = SiteTable{stored.sites.data(), layout.site_width}[j];
            if (are_rivals) proof.add_rival(site);
            for (int wanted : sought)
                if (leaf.ids[wanted] == stored.ids[j])
                    is_found[wanted] = char(
                        std::equal(site.numbers, site.numbers + layout.stored_width, own(wanted).numbers));
        }
        if (proof.rivals() >= RIVALS_AT_ONCE) verdict = greatest(verdict, proof.check(boxes));
    }
};

class DiagramWalk {
public:
    Reproof counts;
    const DistinctSites* rim = nullptr;  // of the cube, while the walk is outside it

    DiagramWalk(const Geometry& geometry, Host& host, const Segment& segment)
        : geometry(geometry), host(host), segment(segment), reader(geometry, host) {}

    void visit(uint64_t node, const Boxes& boxes) {
        if (node == SEARCH_LEAF) return;
        AnyRecord record;
        reader.read(segment.number, node, View::DIAGRAM, record);
        if (record.is_leaf()) return prove_leaf(node, record.leaf, boxes);
        follow(record.cells, 0, boxes);
    }

private:
    const Geometry& geometry;
    Host& host;
    const Segment& segment;
    RecordReader reader;

    void follow(const CellBranchRecord& branch, size_t at, const Boxes& boxes) {
        if (at >= branch.steps.size()) return visit(branch.children[at - branch.steps.size()].node, boxes);
        const Step& step = branch.steps[at];
        const int dim = geometry.layout().dim;
        Cell first{dim};  // what goes to next[0]
        std::fill_n(first.low, dim, -INF);
        std::fill_n(first.high, dim, INF);
        if (step.is_shrink()) {
            const double* box = &branch.boxes[size_t(step.box()) * 2 * dim];
            first = clipped(first, box, box + dim);
        } else {
            first.high[step.axis] = step.cut;
        }
        follow(branch, step.next[0], clipped(boxes, first));
        follow(branch, step.next[1], without(boxes, first));
    }

    void prove_leaf(uint64_t node, const LeafRecord& leaf, const Boxes& boxes) {
        const double factor = (leaf.is_thinned ? 1 + segment.diagram.eps : 1) * (1 + REPROOF_SLACK);
        RivalWalk walk(geometry, host, segment, leaf, boxes, factor);
        const Verdict verdict = walk.run(rim);
        if (!walk.has_found_every_site())
            throw_damaged(segment.number, node, "it holds a site that the site tree does not");
        if (verdict == Verdict::WRONG)
            throw_damaged(segment.number, node, "it lacks a site that its cell needs");
        (verdict == Verdict::PROVED ? counts.proved : counts.undecided)++;
        host.advance(1);
    }
};

}  // namespace

Reproof prove_diagram(const std::shared_ptr<const Geometry>& geometry, Host& host, const Segment& segment,
                      bool takes_all) {
    constexpr size_t MAX_RIM_CANDIDATES = 1 << 18;
    const Diagram& diagram = segment.diagram;
    DiagramWalk walk(*geometry, host, segment);
    if (!diagram.roots.empty()) walk.visit(diagram.roots[0], {diagram.box});
    if (diagram.roots.size() <= 1) return walk.counts;

    DistinctSites rim(geometry->layout(), true);
    if (geometry->cut_metric() &&
        gather_rim(geometry, host, segment, diagram.frame, {1, takes_all, MAX_RIM_CANDIDATES}, rim))
        walk.rim = &rim;
    for (int face = 0; face + 1 < int(diagram.roots.size()); face++)
        walk.visit(diagram.roots[face + 1], {beyond_face(diagram.frame, diagram.box.dim, face)});
    return walk.counts;
}

}  // namespace annstore
