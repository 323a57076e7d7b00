#include "records/reader.hpp"

namespace annstore {

void throw_damaged(uint32_t segment, uint64_t node, const char* fault) {
    throw Corrupt("record " + std::to_string(node) + " of segment " + std::to_string(segment) +
                  " is damaged: " + fault);
}

void RecordReader::read(uint32_t segment, uint64_t node, View view, AnyRecord& out) {
    parse(segment, node, view, host.read(segment, node), out);
}

void RecordReader::parse(uint32_t segment, uint64_t node, View view, std::string_view payload,
                         AnyRecord& out) {
    constexpr int WORK_OF_A_RECORD = 64;
    const Layout& layout = geometry.layout();
    host.tick(WORK_OF_A_RECORD);
    try {
        decode(payload, node, view, shape_of(layout), words, out);
    } catch (const Corrupt& fault) {
        throw_damaged(segment, node, fault.what());
    }
    if (out.kind == NodeKind::CELL_BRANCH) return;
    std::vector<double>& sites = out.kind == NodeKind::TREE_BRANCH ? out.tree.twin : out.leaf.sites;
    for (size_t at = 0; layout.is_weighted && at < sites.size(); at += layout.site_width)
        if (!(layout.weight(Site{&sites[at]}) > 0)) throw_damaged(segment, node, "a weight is not positive");
    for (size_t at = 0; layout.has_costs && at < sites.size(); at += layout.site_width)
        if (!(Site{&sites[at]}.at(layout.cost_field()) >= 0))
            throw_damaged(segment, node, "a cost is negative");
    if (layout.site_width == layout.stored_width) return;
    for (size_t at = 0; at < sites.size(); at += layout.site_width)
        if (const char* fault = geometry.derive({&sites[at]})) throw_damaged(segment, node, fault);
}

}  // namespace annstore
