#include "search/cursor.hpp"

#include "search/locality.hpp"

namespace annstore {
namespace {

// Of decoded records. Past the first a fetch asks for no more, and past the second it drops what has come.
constexpr size_t ENOUGH_BYTES = 1 << 20;
constexpr size_t MAX_BYTES = 2 << 20;

}  // namespace

Cursor::Cursor(Cache& cache, Host& host)
    : host(host),
      geometry(*cache.geometry),
      cache(cache),
      arena(cache.arena()),
      epoch(arena->current_epoch()),
      reader(geometry, host),
      maker(geometry, cache.keeps_sites) {}

// A call displaces at most a sixteenth of the cache, and a large one gives no leaf a second chance.
// In few dimensions a large one also reads each leaf only once, so it takes only part of the free room.
void Cursor::serve(int64_t share, int64_t batch) {
    constexpr int64_t LARGEST_SMALL_CALL = 4096;
    const auto part = share ? size_t(double(cache.budget) * double(share) / double(batch)) : 0;
    is_small_call = batch <= LARGEST_SMALL_CALL;
    quota.displacing = part / 16;
    if (!is_small_call && geometry.layout().dim <= MAX_LOCAL_DIM) quota.in_free_room = part / 4;
}

void Cursor::fetch(uint32_t segment) {
    assert(!held_leaves);
    stopped_short = false;
    if (wanted.size() == 1) follow(segment, *wanted[0].link);
    if (wanted.size() <= 1) return wanted.clear();
    prepare_to_read();
    auto is_here = [&](Want want) { return find(*want.link); };
    wanted.erase(std::remove_if(wanted.begin(), wanted.end(), is_here), wanted.end());
    std::sort(wanted.begin(), wanted.end(), [](Want a, Want b) { return a.node < b.node; });
    auto is_repeat = [](Want a, Want b) { return a.link == b.link; };
    wanted.erase(std::unique(wanted.begin(), wanted.end(), is_repeat), wanted.end());
    std::vector<uint64_t> nodes;
    nodes.reserve(wanted.size());
    for (Want want : wanted) nodes.push_back(want.node);
    size_t done = 0;
    size_t bytes = 0;
    while (done < nodes.size() && bytes < ENOUGH_BYTES) {
        for (std::string_view payload : host.read_some(segment, &nodes[done], nodes.size() - done)) {
            reader.parse(segment, nodes[done], wanted[done].link->view(), payload, record);
            const size_t size = maker.bytes_for(record);
            keep_record(segment, *wanted[done].link, size);
            bytes += size;
            done++;
            if (bytes >= MAX_BYTES) break;
        }
    }
    stopped_short = done < nodes.size();
    wanted.clear();
}

void Cursor::enter_new_arena() {
    wanted.clear();
    fetched.clear();
    epoch.reset();
    arena.reset();
    arena = cache.arena();
    epoch = arena->current_epoch();
    renewals++;
}

void Cursor::prepare_to_read() {
    has_read = true;
    release_evicted();
    fetched.drop_older_if_full();
}

Node* Cursor::read_one(uint32_t segment, Link& link) {
    prepare_to_read();
    reader.read(segment, link.id, link.view(), record);
    return keep_record(segment, link, maker.bytes_for(record));
}

// Two threads may decode the same branch at once. Either copy will do.
Node* Cursor::keep_record(uint32_t segment, Link& link, size_t bytes) {
    if (!record.is_leaf()) {
        Node* branch = maker.make(record, link, arena->allocate(bytes));
        link.node.store(branch, std::memory_order_release);
        return branch;
    }
    expect_kind(!link.is_branch, segment, link.id);
    Node* leaf = maker.make(record, link, fetched.make_room(link, bytes));
    arena->offer(*static_cast<Leaf*>(leaf), quota);
    return leaf;
}

}  // namespace annstore
