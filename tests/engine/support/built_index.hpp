// A scene's sites as one segment in memory, built as a real index is.
#pragma once
#include "construct/cells/cell_tree.hpp"
#include "construct/cells/diagram_settings.hpp"
#include "records/segment.hpp"
#include "support/memory_host.hpp"
#include "support/scene.hpp"

namespace annstore::tests {

class BuiltIndex {
public:
    MemoryHost host;
    std::vector<int64_t> ids;  // in no order
    Segment segment;

    // With its site tree alone.
    explicit BuiltIndex(Scene& scene);

    // Settings for a diagram that is quick to build. It leaves hard cells to the site tree.
    static DiagramSettings quick_settings(double eps);
    // Returns how many of its leaves are not search leaves. With `own_sites`, the site tree is built again,
    // and the two share their leaves.
    int64_t add_diagram(const DiagramSettings& settings);
    // A further site tree, of some adjacent sites. Returns its root.
    uint64_t add_tree(int first, int count);
    // The first node ID of that many, for records that the caller writes.
    uint64_t reserve(int count) { return std::exchange(next_node, next_node + count); }

private:
    const Scene& scene;
    uint64_t next_node = 1;

    RecordWriter writer() const;
    DiagramPart build_both_trees(const Cell& box, const DiagramSettings& settings, int64_t& records);
    void save(const RecordWriter& written);
};

}  // namespace annstore::tests
