// A payload is an array of 64-bit words, stored as eight planes of bytes so that it compresses.
#include "records/format1.hpp"

#include <cstring>

#include "base/errors.hpp"
#include "numeric/array_loops.hpp"

namespace annstore {
namespace {

constexpr size_t WORD = sizeof(uint64_t);
constexpr size_t MAX_COUNT = 1 << 24;
constexpr size_t MAX_STEPS = 1 << 14;

void require(bool holds, const char* fault) {
    if (!holds) throw Corrupt(fault);
}

class WordReader {
public:
    explicit WordReader(const std::vector<uint64_t>& words) : at(words.data()), left(words.size()) {}

    bool is_finished() const { return left == 0; }

    const uint64_t* take(size_t count) {
        require(count <= left, "it is shorter than its contents");
        at += count;
        left -= count;
        return at - count;
    }

    size_t take_count(size_t low, size_t high) {
        uint64_t count = *take(1);
        require(low <= count && count <= high, "a count is out of range");
        return count;
    }

    template <class T>
    void take_all(std::vector<T>& values, size_t count) {
        const uint64_t* from = take(count);
        values.resize(count);
        if (count) std::memcpy(values.data(), from, WORD * count);
    }

    // Fills the first `columns` of `count` rows.
    void take_columns(std::vector<double>& rows, size_t count, size_t width, size_t columns) {
        constexpr uint64_t EXPONENT = uint64_t(0x7ff) << 52;
        const uint64_t* from = take(count * columns);
        rows.resize(count * width);
        // Adding one to the exponent carries into the sign only if the number is not finite.
        uint64_t carries = 0;
        for (size_t i = 0; i < count * columns; i++) carries |= (from[i] & EXPONENT) + (uint64_t(1) << 52);
        require(carries >> 63 == 0, "a number is not finite");
        for (size_t k = 0; k < columns; k++)
            for (size_t j = 0; j < count; j++) std::memcpy(&rows[j * width + k], from + k * count + j, WORD);
    }

    // Children are written before their parents, so no walk can loop.
    void take_children(std::vector<int64_t>& children, size_t count, uint64_t node) {
        take_all(children, count);
        for (uint64_t child : children) require(child < node, "a child reference points forwards");
    }

private:
    const uint64_t* at;
    size_t left;
};

void read_leaf(WordReader& in, NodeKind kind, const RecordShape& shape, LeafRecord& leaf) {
    size_t count = in.take_count(1, MAX_COUNT);
    size_t planes = in.take_count(0, kind == NodeKind::CELL_LEAF ? MAX_COUNT : 0);
    leaf.scanned = int(planes ? in.take_count(0, count - 1) : count);
    in.take_all(leaf.ids, count);
    in.take_columns(leaf.sites, count, shape.site_width, shape.stored_width);
    in.take_columns(leaf.planes.centre, planes ? shape.dim : 0, 1, 1);
    in.take_columns(leaf.planes.columns, planes * (shape.dim + 1), 1, 1);
    in.take_all(leaf.planes.witnesses, planes);
    for (int64_t witness : leaf.planes.witnesses)
        require(witness >= leaf.scanned && witness < leaf.count(), "a plane has no witness");
}

void read_tree_branch(WordReader& in, uint64_t node, const RecordShape& shape, TreeBranchRecord& branch) {
    size_t count = in.take_count(2, shape.max_children);
    size_t twins = in.take_count(0, 1);
    branch.shape = *in.take(1);
    in.take_children(branch.children, count, node);
    in.take_all(branch.least_ids, count);
    in.take_columns(branch.summaries, count, shape.summary_width, shape.summary_width);
    in.take_columns(branch.twin, twins, shape.site_width, shape.stored_width);
}

void read_cell_branch(WordReader& in, uint64_t node, const RecordShape& shape, CellBranchRecord& branch) {
    size_t count = in.take_count(1, MAX_STEPS);
    size_t boxes = in.take_count(0, count);
    const uint64_t* cuts = in.take(count);
    const uint64_t* routes = in.take(count);
    branch.steps.resize(count);
    std::vector<bool> is_reached(2 * count + 1);
    for (size_t i = 0; i < count; i++) {
        Step& step = branch.steps[i];
        std::memcpy(&step.cut, cuts + i, WORD);
        step.axis = int32_t(routes[i] >> 32);
        require(step.axis < shape.dim && step.axis >= -int(boxes), "a step has no such axis or box");
        for (int side = 0; side < 2; side++) {
            uint16_t next = uint16_t(routes[i] >> 16 * side);
            require(next > i && next < is_reached.size() && !is_reached[next],
                    "its steps do not form a tree");
            is_reached[next] = true;
            step.next[side] = next;
        }
    }
    in.take_children(branch.children, count + 1, node);
    in.take_all(branch.boxes, boxes * 2 * shape.dim);
}

}  // namespace

void decode(std::string_view payload, uint64_t node, const RecordShape& shape, std::vector<uint64_t>& words,
            AnyRecord& out) {
    require(payload.size() % WORD == 0, "its length is not a whole number of words");
    words.resize(payload.size() / WORD);
    array_loops().join_bytes(reinterpret_cast<const unsigned char*>(payload.data()), words.size(),
                             words.data());
    WordReader in(words);
    out.kind = NodeKind(in.take_count(size_t(NodeKind::TREE_LEAF), size_t(NodeKind::CELL_BRANCH)));
    if (out.kind == NodeKind::TREE_BRANCH) read_tree_branch(in, node, shape, out.tree);
    else if (out.kind == NodeKind::CELL_BRANCH) read_cell_branch(in, node, shape, out.cells);
    else read_leaf(in, out.kind, shape, out.leaf);
    require(in.is_finished(), "it is longer than its contents");
}

uint64_t RecordWriter::add(NodeKind kind, const LeafRecord& leaf) {
    assert(leaf.count() > 0 && leaf.sites.size() == leaf.ids.size() * shape.site_width);
    words = {uint64_t(kind), leaf.ids.size(), leaf.planes.witnesses.size()};
    if (leaf.planes.count()) words.push_back(leaf.scanned);
    put_all(leaf.ids);
    put_columns(leaf.sites, shape.site_width, shape.stored_width);
    put_all(leaf.planes.centre);
    put_all(leaf.planes.columns);
    put_all(leaf.planes.witnesses);
    return finish();
}

uint64_t RecordWriter::add(const TreeBranchRecord& branch) {
    assert(branch.count() >= 2 && branch.count() <= shape.max_children);
    words = {uint64_t(NodeKind::TREE_BRANCH), branch.children.size(), !branch.twin.empty(), branch.shape};
    put_all(branch.children);
    put_all(branch.least_ids);
    put_columns(branch.summaries, shape.summary_width, shape.summary_width);
    put_columns(branch.twin, shape.site_width, shape.stored_width);
    return finish();
}

uint64_t RecordWriter::add(const CellBranchRecord& branch) {
    assert(branch.children.size() == branch.steps.size() + 1);
    words = {uint64_t(NodeKind::CELL_BRANCH), branch.steps.size(), branch.boxes.size() / 2 / shape.dim};
    for (const Step& step : branch.steps) std::memcpy(&words.emplace_back(), &step.cut, WORD);
    for (const Step& step : branch.steps)
        words.push_back(uint64_t(uint32_t(step.axis)) << 32 | uint64_t(step.next[1]) << 16 | step.next[0]);
    put_all(branch.children);
    put_all(branch.boxes);
    return finish();
}

std::string_view RecordWriter::payload(size_t number) const {
    size_t start = number ? ends[number - 1] : 0;
    return {reinterpret_cast<const char*>(bytes.data()) + start, ends[number] - start};
}

template <class T>
void RecordWriter::put_all(const std::vector<T>& values) {
    static_assert(sizeof(T) == WORD);
    if (values.empty()) return;
    size_t start = words.size();
    words.resize(start + values.size());
    std::memcpy(&words[start], values.data(), WORD * values.size());
}

void RecordWriter::put_columns(const std::vector<double>& rows, size_t width, size_t columns) {
    size_t count = rows.size() / width;
    size_t start = words.size();
    words.resize(start + count * columns);
    uint64_t* to = words.data() + start;
    const double* from = rows.data();
    for (size_t k = 0; k < columns; k++)
        for (size_t j = 0; j < count; j++) std::memcpy(to + k * count + j, from + j * width + k, WORD);
}

uint64_t RecordWriter::finish() {
    size_t start = bytes.size();
    bytes.resize(start + WORD * words.size());
    array_loops().split_bytes(words.data(), words.size(), &bytes[start]);
    ends.push_back(bytes.size());
    return first_node + ends.size() - 1;
}

}  // namespace annstore
