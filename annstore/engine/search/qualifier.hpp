// Decides which sites qualify for a call, and remembers the subtrees in which none does.
#pragma once
#include <optional>

#include "records/segment.hpp"
#include "search/decoded.hpp"

namespace annstore {

// One call's `allow` and `exclude`, which its threads share.
class Restriction {
public:
    const std::optional<IdSet> allowed;
    const std::optional<IdSet> excluded;
    std::vector<DeadGround> grounds;  // one a segment

    Restriction(std::optional<IdSet> allowed, std::optional<IdSet> excluded,
                const std::vector<Segment>& segments)
        : allowed(std::move(allowed)), excluded(std::move(excluded)) {
        size_t failing = this->excluded ? this->excluded->size() : 0;
        if (this->allowed) failing = SIZE_MAX;
        for (const Segment& segment : segments) grounds.emplace_back(segment.tree_records, failing);
    }
    Restriction(const Restriction&) = delete;
};

// For one segment and one call. What is deleted is remembered with the segment, and so outlasts the call.
class Qualifier {
public:
    enum class Cause { DELETED, RESTRICTED };

    Filter filter;

    Qualifier() = default;
    Qualifier(const std::vector<Segment>& segments, size_t number, Restriction* restriction) {
        if (Deletions* deletions = segments[number].deletions.get()) {
            filter.deleted = &deletions->ids;
            filter.matching = deletions->matching;
            deleted = &deletions->ground;
        }
        if (!restriction) return;
        filter.allowed = restriction->allowed ? &*restriction->allowed : nullptr;
        filter.excluded = restriction->excluded ? &*restriction->excluded : nullptr;
        restricted = &restriction->grounds[number];
    }

    bool is_active() const { return deleted || restricted; }

    // None if some site qualifies.
    std::optional<Cause> why_dead(const Leaf& leaf) const {
        bool is_deleted = true;
        for (int slot = 0; slot < leaf.count; slot++) {
            const int64_t id = leaf.block.id(slot);
            if (filter.passes(id)) return {};
            is_deleted = is_deleted && filter.is_deleted(id);
        }
        return is_deleted ? Cause::DELETED : Cause::RESTRICTED;
    }

    // One bit for each child that is known to be dead. Whatever is deleted is also restricted.
    uint32_t dead_children(uint64_t branch, Cause cause = Cause::RESTRICTED) const {
        uint32_t children = deleted ? deleted->dead_children(branch) : 0;
        if (restricted && cause == Cause::RESTRICTED) children |= restricted->dead_children(branch);
        return children;
    }

    // Returns whether all `count` children of the branch are now known to be dead, for that cause.
    bool note_dead(uint64_t branch, int count, int child, Cause cause) {
        DeadGround* ground = cause == Cause::DELETED ? deleted : restricted;
        assert(ground);
        ground->add(branch, child);
        return dead_children(branch, cause) == low_bits(count);
    }

private:
    DeadGround* deleted = nullptr;
    DeadGround* restricted = nullptr;
};

}  // namespace annstore
