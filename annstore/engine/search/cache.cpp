#include "search/cache.hpp"

#include <sys/mman.h>

namespace annstore {
namespace {

constexpr size_t CACHE_LINE = 64;
constexpr size_t FIRST_CHUNK = 64 << 10;
constexpr size_t LARGEST_CHUNK = 4 << 20;

constexpr size_t whole_lines(size_t bytes) { return (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE; }

template <class T>
size_t bytes_of(const std::vector<T>& values) {
    return values.size() * sizeof(T);
}

// Hands out consecutive parts of one allocation.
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

}  // namespace

// Chunks are mapped rather than taken from the heap, so that a retired arena really is given back.
Arena::~Arena() {
    for (auto [start, size] : chunks) munmap(start, size);
}

char* Arena::allocate(size_t count) {
    count = whole_lines(count);
    std::lock_guard<std::mutex> lock(mutex);
    if (chunks.empty() || used + count > chunks.back().second) {
        size_t size = greatest(count, clamped(this->size(), FIRST_CHUNK, LARGEST_CHUNK));
        void* start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (start == MAP_FAILED) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        if (size >= LARGEST_CHUNK) madvise(start, size, MADV_HUGEPAGE);
#endif
        if (!chunks.empty()) bytes += chunks.back().second - used;
        chunks.emplace_back(static_cast<char*>(start), size);
        used = 0;
    }
    bytes += count;
    used += count;
    return chunks.back().first + used - count;
}

Link& Arena::link_to(uint32_t segment, uint64_t node) {
    std::lock_guard<std::mutex> lock(mutex);
    auto [entry, is_new] = links.try_emplace({segment, node});
    if (is_new) entry->second.id = node;
    return entry->second;
}

std::atomic<void*>& Arena::companion(uint32_t segment) {
    std::lock_guard<std::mutex> lock(mutex);
    return companions[segment];
}

std::shared_ptr<Arena> Cache::arena() {
    std::lock_guard<std::mutex> lock(mutex);
    if (!current || current->size() > budget) current = std::make_shared<Arena>();
    return current;
}

// Two threads may decode the same record at once. Either copy will do.
Node* Cursor::load(uint32_t segment, Link& link) {
    reader.read(segment, link.id, decoded);
    Node* node = nullptr;
    if (decoded.kind == NodeKind::TREE_BRANCH) node = place(decoded.tree);
    else if (decoded.kind == NodeKind::CELL_BRANCH) node = place(decoded.cells);
    else node = place(decoded.leaf);
    node->kind = decoded.kind;
    link.node.store(node, std::memory_order_release);
    return node;
}

Node* Cursor::place(const LeafRecord& record) {
    const TangentPlanes& planes = record.planes;
    bool has_sites = cache.keeps_sites || planes.count();
    size_t doubles = record.scanned ? geometry.block_size(record.scanned) : 0;
    size_t plane_bytes = bytes_of(planes.centre) + bytes_of(planes.columns) + bytes_of(planes.witnesses);
    if (planes.count())
        plane_bytes += sizeof(double) * MAX_LANES;  // the last column is read in whole vectors
    Carver space{arena->allocate(whole_lines(sizeof(Leaf)) + sizeof(double) * doubles + bytes_of(record.ids) +
                                 (has_sites ? bytes_of(record.sites) : 0) + plane_bytes)};
    Leaf* leaf = space.head<Leaf>();
    leaf->count = record.count();
    leaf->block.count = record.scanned;
    leaf->block.data = space.take<double>(doubles);
    leaf->block.ids = space.copy(record.ids);
    if (record.scanned) geometry.fill(leaf->block, {record.sites.data(), geometry.layout().site_width});
    if (has_sites) leaf->sites = space.copy(record.sites);
    leaf->planes = planes.count();
    leaf->witnesses = space.copy(planes.witnesses);
    leaf->plane_data = space.copy(planes.centre);
    space.copy(planes.columns);
    return leaf;
}

Node* Cursor::place(const TreeBranchRecord& record) {
    size_t columns = geometry.layout().summary_width();
    Carver space{arena->allocate(whole_lines(sizeof(TreeBranch)) + sizeof(double) * columns * FANOUT +
                                 bytes_of(record.twin))};
    TreeBranch* branch = space.head<TreeBranch>();
    branch->count = record.count();
    branch->summaries = space.take<double>(columns * FANOUT);
    for (int j = 0; j < FANOUT; j++) {
        int from = least(j, record.count() - 1);
        branch->links[j].id = record.children[from];
        branch->least_ids[j] = record.least_ids[from];
        for (size_t k = 0; k < columns; k++)
            branch->summaries[k * FANOUT + j] = record.summaries[from * columns + k];
    }
    if (!record.twin.empty()) branch->twin = space.copy(record.twin);
    return branch;
}

Node* Cursor::place(const CellBranchRecord& record) {
    Carver space{arena->allocate(whole_lines(sizeof(CellBranch)) + bytes_of(record.steps) +
                                 record.children.size() * sizeof(Link) + bytes_of(record.boxes))};
    CellBranch* branch = space.head<CellBranch>();
    branch->count = int(record.steps.size());
    branch->steps = space.copy(record.steps);
    branch->links = space.take<Link>(record.children.size());
    for (size_t j = 0; j < record.children.size(); j++)
        new (branch->links + j) Link{{nullptr}, uint64_t(record.children[j])};
    branch->boxes = space.copy(record.boxes);
    return branch;
}

}  // namespace annstore
