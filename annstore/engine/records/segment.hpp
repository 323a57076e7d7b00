// What the engine needs to know of one segment: where its two trees begin.
#pragma once
#include <memory>

#include "distances/cell.hpp"
#include "records/dead_ground.hpp"

namespace annstore {

struct Diagram {
    // None if the segment has no diagram. Otherwise that of the box, then one for each face of the
    // frame if the diagram has an outside.
    std::vector<uint64_t> roots;
    int64_t records = 0;
    Cell box;
    Frame frame;
    double eps = 0;
    bool is_mostly_exact = false;  // so that it is worth asking at a smaller eps
};

// A value that any thread may work out, and that then stays. It takes no lock, which a fork could leave held.
template <class T>
class SetOnce {
public:
    SetOnce() = default;
    SetOnce(const SetOnce&) = delete;
    ~SetOnce() { delete get(); }

    const T* get() const { return value.load(std::memory_order_acquire); }
    const T* set(T made) {
        auto own = std::make_unique<T>(std::move(made));
        const T* earlier = nullptr;
        return value.compare_exchange_strong(earlier, own.get()) ? own.release() : earlier;
    }

private:
    std::atomic<const T*> value{nullptr};
};

// The sites of a segment that no search may return: those that are deleted and, under a filter, those that
// do not match it.
struct Deletions {
    const int64_t* sorted_ids;
    IdSet ids;
    const CompressedIdSet* matching;  // null without a filter
    DeadGround ground;
    SetOnce<std::vector<int64_t>> leaves;  // of the deleted sites, sorted, once a count has needed them

    Deletions(const int64_t* sorted, size_t count, int64_t tree_records,
              const CompressedIdSet* matching = nullptr)
        : sorted_ids(sorted),
          ids(sorted, count),
          matching(matching),
          ground(tree_records, matching ? SIZE_MAX : count) {}
};

struct Segment {
    uint32_t number = 0;
    uint64_t tree_root = 0;
    int64_t tree_records = 0;       // with those of the groups' trees
    int64_t leaves_before_eps = 0;  // a search of the tree is exact until it has scanned this many
    Diagram diagram;
    std::shared_ptr<Deletions> deletions;  // null if there are none
    uint64_t id_root = 0;                  // 0 if it has no id lookup
};

}  // namespace annstore
