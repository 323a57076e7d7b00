// One thread's walks of the piece trees of one segment. A walk reads each record when it comes to it.
#pragma once
#include "numeric/vec.hpp"
#include "search/cursor.hpp"
#include "search/leaves.hpp"
#include "search/qualifier.hpp"
#include "shapes/pieces.hpp"

namespace annstore {

class PieceTree {
public:
    Qualifier qualifier;

    // With `reads_siblings`, a walk that has to read a record reads its siblings with it.
    PieceTree(Cursor& cursor, Effort& effort, const Segment& segment, Qualifier qualifier,
              bool reads_siblings)
        : qualifier(qualifier),
          cursor(cursor),
          effort(effort),
          segment(segment),
          reads_siblings(reads_siblings) {}

    // To the segment's own tree, or to that of a group.
    void turn_to(uint64_t next_root) {
        if (!root || next_root != root_id) find_root(next_root);
    }
    // It holds every shadow in that tree.
    const Box<2>& shadows() const { return all_shadows; }

    // `visitor.children(branch)` gives something whose `next(visitor)` is the next child to open, or -1.
    // `visitor.scan(block)` is called for each leaf that is reached.
    template <class Visitor>
    void walk(Visitor& visitor) {
        if (renewals_at_root != cursor.renewals) find_root(root_id);
        guard = WalkGuard(segment.number, segment.tree_records);
        visit(*root, nullptr, visitor, 0);
    }

private:
    // A Qualifier::Cause, or LIVE if some site may qualify. GCC returns a std::optional through two stores
    // and one load, which stalls every step of a walk.
    using Death = int;
    static constexpr Death LIVE = -1;

    Cursor& cursor;
    Effort& effort;
    const Segment& segment;
    const bool reads_siblings;
    Link* root = nullptr;
    uint64_t root_id = 0;
    int renewals_at_root = 0;
    Box<2> all_shadows;
    WalkGuard guard;
    volatile int8_t first_children[16] = {};  // at each depth, the last time that a walk was there

    void find_root(uint64_t id);
    // Both may renew the arena, and with it every link and branch.
    Node* read(Link& link, TreeBranch* parent);
    TreeBranch* find_again(uint64_t branch);

    // Returns `child`. Neighbouring queries mostly open the same child first, and returning the remembered
    // copy lets the processor go on down before the comparison is done. `volatile` keeps the compiler from
    // undoing that.
    int as_foreseen(int child, size_t depth) {
        volatile int8_t& last = first_children[depth % std::size(first_children)];
        if (last == child) return last;
        last = int8_t(child);
        return child;
    }

    template <class Visitor>
    [[gnu::always_inline]] Death visit(Link& link, TreeBranch* parent, Visitor& visitor, size_t depth) {
        const uint64_t id = link.id;
        guard.enter(id, depth);
        Node* node = cursor.find(link);
        if (!node) node = read(link, parent);
        if (node->kind != NodeKind::TREE_BRANCH) return visit_leaf(*node, id, visitor);
        return visit_branch(static_cast<TreeBranch*>(node), id, visitor, depth);
    }

    template <class Visitor>
    [[gnu::noinline]] Death visit_branch(TreeBranch* branch, uint64_t id, Visitor& visitor, size_t depth) {
        const uint32_t dead = qualifier.is_active() ? qualifier.dead_children(id) : 0;
        auto children = visitor.children(*branch);
        for (int j = as_foreseen(children.next(visitor), depth); j >= 0; j = children.next(visitor)) {
            if (dead >> j & 1 || visitor.is_outranked(*branch, j)) continue;
            const int renewals = cursor.renewals;
            const Death death = visit(branch->links[j], branch, visitor, depth + 1);
            if (renewals != cursor.renewals) branch = find_again(id);
            if (death != LIVE && qualifier.note_dead(id, branch->count, j, Qualifier::Cause(death)))
                return death;
        }
        return LIVE;
    }

    template <class Visitor>
    [[gnu::always_inline]] Death visit_leaf(const Node& node, uint64_t id, Visitor& visitor) {
        cursor.host.tick();
        const HeldLeaf leaf = cursor.hold(node, NodeKind::TREE_LEAF, segment.number, id);
        if (qualifier.is_active())
            if (const auto cause = qualifier.why_dead(*leaf)) return Death(*cause);
        cursor.note_use(*leaf);
        effort.leaves++;
        effort.planes += leaf->count;
        visitor.scan(leaf->block);
        return LIVE;
    }
};

}  // namespace annstore
