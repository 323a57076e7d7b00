#include "records/codec.hpp"

#include "numeric/scalars.hpp"
#include "records/format1.hpp"

namespace annstore {
namespace {

// A payload's first word says which parts follow, in this order. Format 1 used the lower bits.
constexpr uint64_t CHILDREN = 1 << 3;
constexpr uint64_t CUTS = 1 << 4;
constexpr uint64_t SUMMARIES = 1 << 5;
constexpr uint64_t TWIN = 1 << 6;
constexpr uint64_t OWN_SITES = 1 << 7;
constexpr uint64_t GUESTS = 1 << 8;
constexpr uint64_t PLANES = 1 << 9;
constexpr uint64_t THINNED = 1 << 10;  // it has no words
constexpr uint64_t CONTENTS = 1 << 11;

constexpr size_t MAX_EXITS = 1 << 14;
constexpr size_t MAX_SITES_BENEATH = size_t(1) << 40;

void read_leaf(WordReader& in, uint64_t parts, View view, const RecordShape& shape, AnyRecord& out) {
    const size_t own = parts & OWN_SITES ? in.take_count(1, WordReader::MAX_COUNT) : 0;
    const size_t guests = parts & GUESTS ? in.take_count(own ? 0 : 1, WordReader::MAX_COUNT) : 0;
    const bool is_cell = parts & GUESTS && (view == View::DIAGRAM || !own);
    out.kind = is_cell ? NodeKind::CELL_LEAF : NodeKind::TREE_LEAF;
    LeafRecord& leaf = out.leaf;
    in.take_sites(leaf, own + guests, is_cell ? own + guests : own, shape);
    leaf.own = int(own);
    leaf.serves_cell = is_cell;
    leaf.is_thinned = parts & THINNED;
    if (!(parts & PLANES)) return;
    size_t planes = in.take_count(1, WordReader::MAX_COUNT);
    leaf.scanned = int(in.take_count(0, leaf.count() - 1));
    in.take_columns(leaf.planes.centre, shape.dim, 1, 1);
    in.take_columns(leaf.planes.columns, planes * (shape.dim + 1), 1, 1);
    in.take_all(leaf.planes.witnesses, planes);
    for (int64_t witness : leaf.planes.witnesses)
        require(witness >= leaf.scanned && witness < leaf.count(), "a plane has no witness");
}

void read_tree_branch(WordReader& in, uint64_t parts, uint64_t node, const RecordShape& shape,
                      TreeBranchRecord& branch) {
    size_t count = in.take_count(2, shape.max_children);
    in.take_children(branch.children, count, node);
    branch.shape = *in.take(1);
    in.take_all(branch.least_ids, count);
    in.take_columns(branch.summaries, count, shape.summary_width, shape.summary_width);
    in.take_columns(branch.twin, parts & TWIN ? 1 : 0, shape.site_width, shape.stored_width);
    branch.contents.resize(parts & CONTENTS ? count : 0);
    for (Contents& contents : branch.contents) {
        contents.sites = int64_t(in.take_count(1, MAX_SITES_BENEATH));
        contents.first_leaf = *in.take(1);
    }
    in.take_all(branch.extremes, branch.contents.size() * shape.extremes_width);
}

void read_cell_branch(WordReader& in, uint64_t node, const RecordShape& shape, CellBranchRecord& branch) {
    in.take_children(branch.children, in.take_count(2, MAX_EXITS), node);
    size_t count = branch.children.size() - 1;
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
    in.take_all(branch.boxes, boxes * 2 * shape.dim);
}

void read_parts(WordReader& in, uint64_t node, View view, const RecordShape& shape, AnyRecord& out) {
    const uint64_t parts = *in.take(1);
    if ((parts & ~GUESTS) == OWN_SITES || (parts & ~THINNED) == GUESTS ||
        parts == (GUESTS | PLANES | THINNED)) {
        read_leaf(in, parts, view, shape, out);
    } else if ((parts & ~(TWIN | CONTENTS)) == (CHILDREN | SUMMARIES)) {
        out.kind = NodeKind::TREE_BRANCH;
        read_tree_branch(in, parts, node, shape, out.tree);
    } else {
        require(parts == (CHILDREN | CUTS), "it is of no known kind");
        out.kind = NodeKind::CELL_BRANCH;
        read_cell_branch(in, node, shape, out.cells);
    }
}

}  // namespace

void decode(std::string_view payload, uint64_t node, View view, const RecordShape& shape,
            std::vector<uint64_t>& words, AnyRecord& out) {
    require(!payload.empty() && payload.size() % WORD == 0, "its length is not a whole number of words");
    const size_t count = payload.size() / WORD;
    const bool is_old = format1::is_its_own(payload);
    if (is_old) {
        join_planes(payload, words);
    } else {
        words.resize(greatest(words.size(), count + 1));
        std::memcpy(words.data(), payload.data(), payload.size());
    }
    WordReader in(words.data(), count);
    if (is_old) format1::decode(in, node, shape, out);
    else read_parts(in, node, view, shape, out);
    require(in.is_finished(), "it is longer than its contents");
}

uint64_t RecordWriter::add(const LeafRecord& leaf) {
    assert(leaf.count() > 0 && leaf.sites.size() == leaf.ids.size() * shape.site_width);
    words = {(leaf.own ? OWN_SITES : 0) | (leaf.serves_cell ? GUESTS : 0)};
    if (leaf.own) words.push_back(leaf.own);
    if (leaf.serves_cell) words.push_back(leaf.count() - leaf.own);
    if (leaf.is_thinned) words[0] |= THINNED;
    put_sites(leaf);
    if (leaf.planes.count()) {
        words[0] |= PLANES;
        words.push_back(leaf.planes.count());
        words.push_back(leaf.scanned);
        put_all(leaf.planes.centre);
        put_all(leaf.planes.columns);
        put_all(leaf.planes.witnesses);
    }
    return finish();
}

uint64_t RecordWriter::add(const TreeBranchRecord& branch) {
    assert(branch.count() >= 2 && branch.count() <= shape.max_children);
    words = {CHILDREN | SUMMARIES | (branch.twin.empty() ? 0 : TWIN) |
             (branch.contents.empty() ? 0 : CONTENTS)};
    put_children(branch.children);
    words.push_back(branch.shape);
    put_all(branch.least_ids);
    put_columns(branch.summaries, shape.summary_width, shape.summary_width);
    put_columns(branch.twin, shape.site_width, shape.stored_width);
    for (const Contents& contents : branch.contents)
        words.insert(words.end(), {uint64_t(contents.sites), contents.first_leaf});
    put_all(branch.extremes);
    return finish();
}

uint64_t RecordWriter::add(const CellBranchRecord& branch) {
    assert(branch.children.size() == branch.steps.size() + 1);
    words = {CHILDREN | CUTS};
    put_children(branch.children);
    words.push_back(branch.boxes.size() / 2 / shape.dim);
    for (const Step& step : branch.steps) std::memcpy(&words.emplace_back(), &step.cut, WORD);
    for (const Step& step : branch.steps)
        words.push_back(uint64_t(uint32_t(step.axis)) << 32 | uint64_t(step.next[1]) << 16 | step.next[0]);
    put_all(branch.boxes);
    return finish();
}

template <class T>
void RecordWriter::put_all(const std::vector<T>& values) {
    static_assert(sizeof(T) == WORD);
    if (values.empty()) return;
    size_t start = words.size();
    words.resize(start + values.size());
    std::memcpy(&words[start], values.data(), WORD * values.size());
}

void RecordWriter::put_sites(const LeafRecord& leaf) {
    const size_t count = leaf.ids.size();
    TablePacker packer(1 + shape.stored_width, words);
    packer.add(leaf.ids.data(), count, 1);
    for (int k = 0; k < shape.stored_width; k++) packer.add(&leaf.sites[k], count, shape.site_width);
}

void RecordWriter::put_children(const std::vector<Child>& children) {
    words.push_back(children.size());
    for (Child child : children) words.push_back(child.to_word());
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
    payloads.emplace_back(reinterpret_cast<const char*>(words.data()), WORD * words.size());
    return first_node + payloads.size() - 1;
}

bool is_cell_branch(std::string_view payload) { return !payload.empty() && uint8_t(payload[0]) & CUTS; }

}  // namespace annstore
