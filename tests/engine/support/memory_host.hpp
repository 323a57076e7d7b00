// A host whose records are in memory. Copies share them, so each thread can have its own.
#pragma once
#include <map>
#include <memory>
#include <string>

#include "base/host.hpp"
#include "records/codec.hpp"

namespace annstore::tests {

class MemoryHost final : public Host {
public:
    int64_t reads = 0;

    std::string_view read(uint32_t, uint64_t node) override {
        reads++;
        return records->at(node);
    }

    void save(const RecordWriter& written, uint64_t first_node) {
        for (size_t i = 0; i < written.count(); i++) (*records)[first_node + i] = written.payload(i);
    }

    void save(const std::string& payload, uint64_t node) { (*records)[node] = payload; }

private:
    std::shared_ptr<std::map<uint64_t, std::string>> records =
        std::make_shared<std::map<uint64_t, std::string>>();

    void poll(int64_t) override {}
};

}  // namespace annstore::tests
