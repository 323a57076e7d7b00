// Cuts a balanced binary tree into records of a bounded number of exits.
#pragma once
#include <vector>

namespace annstore {

// Marks `starts_record` on each inner node that begins one. Working upwards fills the lowest
// records, which are the most numerous. A node needs `child[2]`, which is -1 at a leaf.
// Returns the exits of the record that `at` is part of.
template <class BinaryNode>
int mark_records(std::vector<BinaryNode>& nodes, int at, int capacity) {
    const int* child = nodes[at].child;
    if (child[0] < 0) return 1;
    int exits[2] = {mark_records(nodes, child[0], capacity), mark_records(nodes, child[1], capacity)};
    while (exits[0] + exits[1] > capacity) {
        int larger = exits[1] > exits[0];
        nodes[child[larger]].starts_record = true;
        exits[larger] = 1;
    }
    return exits[0] + exits[1];
}

}  // namespace annstore
