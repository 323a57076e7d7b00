#include "search/decoded.hpp"

#include <cstring>

namespace annstore {
namespace {

template <class T>
size_t bytes_of(const std::vector<T>& values) {
    return values.size() * sizeof(T);
}

// Hands out consecutive parts of one block of memory.
struct Carver {
    char* at;

    template <class T>
    T* take(size_t count) {
        at += count * sizeof(T);
        return reinterpret_cast<T*>(at) - count;
    }
    template <class T>
    T* head() {
        at += whole_lines(sizeof(T));
        return new (at - whole_lines(sizeof(T))) T{};
    }
    template <class T>
    T* copy(const std::vector<T>& values) {
        T* to = take<T>(values.size());
        std::copy(values.begin(), values.end(), to);
        return to;
    }
};

// The last column is read in whole vectors.
size_t plane_words(const TangentPlanes& planes) {
    return planes.count() ? planes.centre.size() + planes.columns.size() + MAX_LANES : 0;
}

Node* make_cell_branch(const CellBranchRecord& record, char* memory) {
    Carver space{memory};
    CellBranch* branch = space.head<CellBranch>();
    branch->count = int(record.steps.size());
    branch->steps = space.copy(record.steps);
    branch->links = space.take<Link>(record.children.size());
    for (size_t j = 0; j < record.children.size(); j++) {
        Link* link = new (branch->links + j) Link{};
        link->refer_to(record.children[j], View::DIAGRAM);
    }
    branch->boxes = space.copy(record.boxes);
    return branch;
}

}  // namespace

// Field by field, since another thread may be setting `is_in_use`.
Leaf* Leaf::copy_to(char* memory) const {
    Carver space{memory};
    Leaf* copy = space.head<Leaf>();
    std::memcpy(space.at, block.data, bytes() - CACHE_LINE);
    static_cast<Node&>(*copy) = *this;
    copy->block = block;
    copy->block.data = reinterpret_cast<double*>(space.at);
    copy->home = home;
    copy->planes = planes;
    copy->lines = lines;
    copy->plane_words = plane_words;
    copy->has_sites = has_sites;
    copy->is_thinned = is_thinned;
    return copy;
}

size_t NodeMaker::bytes_for(const AnyRecord& record) const {
    if (record.is_leaf()) return leaf_bytes(record.leaf);
    if (record.kind == NodeKind::TREE_BRANCH) {
        size_t summaries = sizeof(double) * geometry.layout().summary_width() * FANOUT;
        size_t extremes = record.tree.extremes.empty() ? 0 : geometry.layout().extremes_width();
        return whole_lines(sizeof(TreeBranch)) +
               whole_lines(summaries + bytes_of(record.tree.twin) + bytes_of(record.tree.contents) +
                           sizeof(double) * extremes * FANOUT);
    }
    const CellBranchRecord& branch = record.cells;
    size_t links = branch.children.size() * sizeof(Link);
    return whole_lines(sizeof(CellBranch)) +
           whole_lines(bytes_of(branch.steps) + links + bytes_of(branch.boxes));
}

Node* NodeMaker::make(const AnyRecord& record, Link& home, char* memory) const {
    Node* node = nullptr;
    if (record.is_leaf()) node = make_leaf(record.leaf, home, memory);
    else if (record.kind == NodeKind::TREE_BRANCH) node = make_tree_branch(record.tree, memory);
    else node = make_cell_branch(record.cells, memory);
    node->kind = record.kind;
    return node;
}

size_t NodeMaker::block_words(const LeafRecord& record) const {
    return record.scanned ? geometry.block_size(record.scanned) : 0;
}

size_t NodeMaker::leaf_bytes(const LeafRecord& record) const {
    size_t words = block_words(record) + Block::id_words(record.count(), record.id_bytes);
    words += record.planes.count() + plane_words(record.planes);
    if (has_sites(record)) words += record.sites.size();
    return CACHE_LINE + whole_lines(sizeof(double) * words);
}

Node* NodeMaker::make_leaf(const LeafRecord& record, Link& home, char* memory) const {
    const TangentPlanes& planes = record.planes;
    Carver space{memory};
    Leaf* leaf = space.head<Leaf>();
    leaf->count = record.count();
    leaf->home = &home;
    leaf->is_thinned = record.is_thinned;
    leaf->lines = uint32_t(leaf_bytes(record) / CACHE_LINE);
    leaf->block.count = record.scanned;
    leaf->block.ids_at = uint32_t(block_words(record));
    leaf->block.id_base = record.id_base;
    leaf->block.id_bytes = record.id_bytes;
    leaf->block.data =
        space.take<double>(leaf->block.ids_at + Block::id_words(record.count(), record.id_bytes));
    leaf->block.write_ids(record.ids.data(), record.count());
    if (record.scanned) geometry.fill(leaf->block, {record.sites.data(), geometry.layout().site_width});
    leaf->planes = planes.count();
    leaf->plane_words = uint32_t(plane_words(planes));
    if (planes.count()) {
        space.copy(planes.witnesses);
        space.copy(planes.centre);
        space.copy(planes.columns);
        std::fill_n(space.take<double>(MAX_LANES), MAX_LANES, 0.0);
    }
    leaf->has_sites = has_sites(record);
    if (leaf->has_sites) space.copy(record.sites);
    return leaf;
}

// The places past the last child repeat it.
Node* NodeMaker::make_tree_branch(const TreeBranchRecord& record, char* memory) const {
    size_t columns = geometry.layout().summary_width();
    Carver space{memory};
    TreeBranch* branch = space.head<TreeBranch>();
    branch->count = record.count();
    branch->summaries = space.take<double>(columns * FANOUT);
    for (int j = 0; j < FANOUT; j++) {
        int from = least(j, record.count() - 1);
        branch->links[j].refer_to(record.children[from], View::SITE_TREE);
        branch->least_ids[j] = record.least_ids[from];
        for (size_t k = 0; k < columns; k++)
            branch->summaries[k * FANOUT + j] = record.summaries[from * columns + k];
    }
    if (!record.twin.empty()) branch->twin = space.copy(record.twin);
    if (record.contents.empty()) return branch;
    branch->contents = space.copy(record.contents);
    const Layout& layout = geometry.layout();
    auto column_of_extremes = [&](int k) {
        auto* column = space.take<double>(FANOUT);
        for (int j = 0; j < FANOUT; j++)
            column[j] = record.extremes[least(j, record.count() - 1) * layout.extremes_width() + k];
        return column;
    };
    if (layout.is_weighted) branch->extremes.weights = column_of_extremes(0);
    if (layout.has_costs) branch->extremes.costs = column_of_extremes(layout.is_weighted);
    return branch;
}

}  // namespace annstore
