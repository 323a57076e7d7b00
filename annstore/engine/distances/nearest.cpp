#include "distances/nearest.hpp"

namespace annstore {

Hit Nearest::insert_in_heap(Hit hit) {
    if (size == k) std::pop_heap(hits, hits + size);
    else size++;
    hits[size - 1] = hit;
    std::push_heap(hits, hits + size);
    return hits[0];
}

}  // namespace annstore
