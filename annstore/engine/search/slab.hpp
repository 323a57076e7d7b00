// A block of memory that is filled from the front and freed whole.
#pragma once
#include <sys/mman.h>

#include <atomic>
#include <cstdint>
#include <new>

namespace annstore {

// It is mapped rather than taken from the heap, so that it starts as zeros and really is given back.
class Slab {
public:
    static constexpr size_t HUGE_PAGE = 2 << 20;

    const size_t size;

    // It adds its size to `total` for as long as it lives.
    Slab(size_t size, std::atomic<size_t>& total)
        : size(size), mapped_size(size >= HUGE_PAGE ? size + HUGE_PAGE : size), total(total) {
        mapping = mmap(nullptr, mapped_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (mapping == MAP_FAILED) throw std::bad_alloc();
        start = static_cast<char*>(mapping);
        total += size;
        if (size < HUGE_PAGE) return;
        start += -reinterpret_cast<uintptr_t>(start) % HUGE_PAGE;  // what is skipped is never touched
#ifdef MADV_HUGEPAGE
        madvise(start, size, MADV_HUGEPAGE);
#endif
    }
    Slab(const Slab&) = delete;
    Slab& operator=(const Slab&) = delete;
    ~Slab() {
        munmap(mapping, mapped_size);
        total -= size;
    }

    char* begin() const { return start; }
    char* end() const { return start + used; }
    bool fits(size_t bytes) const { return bytes <= size - used; }
    char* take(size_t bytes) {
        used += bytes;
        return end() - bytes;
    }

private:
    const size_t mapped_size;
    std::atomic<size_t>& total;
    void* mapping;
    char* start;
    size_t used = 0;
};

}  // namespace annstore
