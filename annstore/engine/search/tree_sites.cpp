#include "search/tree_sites.hpp"

#include "search/cursor.hpp"

namespace annstore {
namespace {

struct SiteLister {
    Cursor cursor;
    const uint32_t segment;
    WalkGuard guard;
    size_t room;
    int64_t* ids;
    double* points;

    void visit(Link& link, int depth) {
        guard.enter(link.id, depth);
        Node* node = cursor.follow(segment, link);
        if (node->kind != NodeKind::TREE_BRANCH)
            return take(cursor.hold(*node, NodeKind::TREE_LEAF, segment, link.id)->block);
        auto& branch = *static_cast<TreeBranch*>(node);
        for (int j = 0; j < branch.count; j++)
            if (!cursor.find(branch.links[j])) cursor.want(branch.links[j]);
        cursor.fetch(segment);
        for (int j = 0; j < branch.count; j++) visit(branch.links[j], depth + 1);
    }

    void take(const Block block) {
        if (size_t(block.count) > room) throw Corrupt("a site tree is damaged: it has too many sites");
        const int dim = cursor.geometry.layout().dim;
        for (int j = 0; j < block.count; j++) ids[j] = block.id(j);
        for (int k = 0; k < dim; k++)
            for (int j = 0; j < block.count; j++) points[j * dim + k] = block.data[k * block.stride + j];
        room -= block.count;
        ids += block.count;
        points += ptrdiff_t(block.count) * dim;
        cursor.host.tick(block.count);
    }
};

}  // namespace

void list_tree_sites(Cache& cache, Host& host, const Segment& segment, size_t count, int64_t* ids,
                     double* points) {
    assert(has_columns_of_coordinates(*cache.geometry));
    SiteLister lister{{cache, host}, segment.number, {segment.number, segment.tree_records}, count,
                      ids,           points};
    lister.cursor.serve(int64_t(count), int64_t(count));
    lister.visit(lister.cursor.link_to(segment.number, segment.tree_root), 0);
    if (lister.room) throw Corrupt("a site tree is damaged: it has too few sites");
}

}  // namespace annstore
