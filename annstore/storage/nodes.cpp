// A payload is an array of 64-bit words, stored as eight planes of bytes so that it compresses.
#include "storage/nodes.hpp"

#include <cmath>
#include <cstring>

#include "native/host.hpp"

namespace annstore {
namespace {

struct WordWriter {
    std::vector<uint64_t> words;

    template <class T>
    void put(T value) {
        static_assert(sizeof value == 8);
        words.emplace_back();
        std::memcpy(&words.back(), &value, 8);
    }
    template <class T>
    void put_all(const std::vector<T>& values) {
        words.resize(words.size() + values.size());
        if (!values.empty()) std::memcpy(&*(words.end() - values.size()), values.data(), 8 * values.size());
    }
    void put_columns(const std::vector<double>& rows, size_t width, size_t columns) {
        size_t count = rows.size() / width, start = words.size();
        words.resize(start + count * columns);
        for (size_t k = 0; k < columns; k++)
            for (size_t j = 0; j < count; j++)
                std::memcpy(&words[start + k * count + j], &rows[j * width + k], 8);
    }

    uint64_t finish(Records& out) const {
        size_t start = out.bytes.size(), count = words.size();
        out.bytes.resize(start + 8 * count);
        const uint64_t* __restrict from = words.data();
        for (int plane = 0; plane < 8; plane++) {
            char* __restrict to = &out.bytes[start + plane * count];
            for (size_t i = 0; i < count; i++) to[i] = char(from[i] >> 8 * plane);
        }
        out.ends.push_back(out.bytes.size());
        return out.first + out.ends.size() - 1;
    }
};

void require(bool holds, const char* fault) {
    if (!holds) throw Corrupt(fault);
}

struct WordReader {
    const uint64_t *at, *end;

    const uint64_t* take(size_t count) {
        require(count <= size_t(end - at), "it is shorter than its contents");
        at += count;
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
        if (count) std::memcpy(values.data(), from, 8 * count);
    }
    void take_columns(std::vector<double>& rows, size_t count, size_t width, size_t columns) {
        const uint64_t* from = take(count * columns);
        rows.resize(count * width);
        bool finite = true;
        for (size_t i = 0; i < count * columns; i++) finite &= (from[i] >> 52 & 0x7ff) != 0x7ff;
        require(finite, "a number is not finite");
        for (size_t k = 0; k < columns; k++)
            for (size_t j = 0; j < count; j++) std::memcpy(&rows[j * width + k], from++, 8);
    }
    // Children are written before their parents, so no walk can loop.
    void take_children(std::vector<int64_t>& children, size_t count, uint64_t node) {
        take_all(children, count);
        for (uint64_t child : children) require(child < node, "a child reference points forwards");
    }
};

constexpr size_t MAX_COUNT = 1 << 24, MAX_STEPS = 1 << 14;

void read_leaf(WordReader& in, LeafRecord& leaf, NodeKind kind, const RecordShape& shape) {
    size_t count = in.take_count(1, MAX_COUNT), planes = in.take_count(0, kind == CELL_LEAF ? MAX_COUNT : 0);
    leaf.plain = int(planes ? in.take_count(0, count - 1) : count);
    in.take_all(leaf.ids, count);
    in.take_columns(leaf.rows, count, shape.width, shape.stored);
    in.take_columns(leaf.planes.centre, planes ? shape.dim : 0, 1, 1);
    in.take_columns(leaf.planes.columns, planes * (shape.dim + 1), 1, 1);
    in.take_all(leaf.planes.witnesses, planes);
    for (int64_t witness : leaf.planes.witnesses)
        require(witness >= leaf.plain && witness < leaf.count(), "a plane has no witness");
}

void read_tree_branch(WordReader& in, TreeBranchRecord& branch, uint64_t node, const RecordShape& shape) {
    size_t count = in.take_count(2, shape.max_exits), twins = in.take_count(0, 1);
    branch.shape = *in.take(1);
    in.take_children(branch.children, count, node);
    in.take_all(branch.least_ids, count);
    in.take_columns(branch.summaries, count, shape.summary_width, shape.summary_width);
    in.take_columns(branch.twin, twins, shape.width, shape.stored);
}

void read_cell_branch(WordReader& in, CellBranchRecord& branch, uint64_t node, const RecordShape& shape) {
    size_t count = in.take_count(1, MAX_STEPS), boxes = in.take_count(0, count);
    const uint64_t *cuts = in.take(count), *routes = in.take(count);
    branch.steps.resize(count);
    std::vector<bool> reached(2 * count + 1);
    for (size_t i = 0; i < count; i++) {
        Step& step = branch.steps[i];
        std::memcpy(&step.cut, cuts + i, 8);
        step.axis = int32_t(routes[i] >> 32);
        require(step.axis < shape.dim && step.axis >= -int(boxes), "a step has no such axis or box");
        for (int side = 0; side < 2; side++) {
            size_t next = step.next[side] = uint16_t(routes[i] >> 16 * side);
            require(next > i && next < reached.size() && !reached[next], "its steps do not form a tree");
            reached[next] = true;
        }
    }
    in.take_children(branch.children, count + 1, node);
    in.take_all(branch.boxes, boxes * 2 * shape.dim);
}

}  // namespace

uint64_t Records::add(NodeKind kind, const LeafRecord& leaf, const RecordShape& shape) {
    WordWriter out{{kind, leaf.ids.size(), leaf.planes.witnesses.size()}};
    out.words.reserve(8 + leaf.ids.size() * (shape.stored + 1));
    if (leaf.planes.count()) out.put(uint64_t(leaf.plain));
    out.put_all(leaf.ids);
    out.put_columns(leaf.rows, shape.width, shape.stored);
    out.put_all(leaf.planes.centre);
    out.put_all(leaf.planes.columns);
    out.put_all(leaf.planes.witnesses);
    return out.finish(*this);
}

uint64_t Records::add(const TreeBranchRecord& branch, const RecordShape& shape) {
    WordWriter out{{TREE_BRANCH, branch.children.size(), !branch.twin.empty(), branch.shape}};
    out.put_all(branch.children);
    out.put_all(branch.least_ids);
    out.put_columns(branch.summaries, shape.summary_width, shape.summary_width);
    out.put_columns(branch.twin, shape.width, shape.stored);
    return out.finish(*this);
}

uint64_t Records::add(const CellBranchRecord& branch) {
    WordWriter out{{CELL_BRANCH, branch.steps.size(), 0}};
    for (const Step& step : branch.steps) out.put(step.cut), out.words[2] += step.axis < 0;
    for (const Step& step : branch.steps)
        out.put(uint64_t(uint32_t(step.axis)) << 32 | uint64_t(step.next[1]) << 16 | step.next[0]);
    out.put_all(branch.children);
    out.put_all(branch.boxes);
    return out.finish(*this);
}

void Decoded::read(const std::string& payload, uint64_t node, const RecordShape& shape) {
    require(payload.size() % 8 == 0, "its length is not a whole number of words");
    size_t count = payload.size() / 8;
    words.resize(count);
    const unsigned char* __restrict from = reinterpret_cast<const unsigned char*>(payload.data());
    uint64_t* __restrict to = words.data();
    for (size_t i = 0; i < count; i++) {
        auto pair = [&](int plane) {
            return uint16_t(from[plane * count + i] | from[(plane + 1) * count + i] << 8);
        };
        auto half = [&](int plane) { return uint32_t(pair(plane)) | uint32_t(pair(plane + 2)) << 16; };
        to[i] = uint64_t(half(0)) | uint64_t(half(4)) << 32;
    }
    WordReader in{words.data(), words.data() + count};
    kind = NodeKind(in.take_count(TREE_LEAF, CELL_BRANCH));
    if (kind == TREE_BRANCH) read_tree_branch(in, tree, node, shape);
    else if (kind == CELL_BRANCH) read_cell_branch(in, cells, node, shape);
    else read_leaf(in, leaf, kind, shape);
    require(in.at == in.end, "it is longer than its contents");
}

}  // namespace annstore
