// What the engine asks of the program around it: records, and a chance to stop.
#pragma once
#include <chrono>
#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

namespace annstore {

// One thread's host. Its methods may throw, and the exception passes through the engine.
class Host {
public:
    virtual ~Host() = default;

    // A record's payload, whose checksum has been checked. It is valid until the next read.
    virtual std::string_view read(uint32_t segment, uint64_t node) = 0;
    // The same for the first few of several records: at least one, and as many as suits the host.
    virtual std::vector<std::string_view> read_some(uint32_t segment, const uint64_t* nodes,
                                                    size_t /*count*/) {
        return {read(segment, nodes[0])};
    }

    // Counts sites or queries that are done, for a progress bar.
    void advance(int64_t count) { finished += count; }

    // Counts work, and polls a few times a second.
    void tick(int64_t work = 1) {
        countdown -= work;
        if (countdown > 0) return;
        countdown = WORK_BETWEEN_CLOCK_READS;
        auto now = std::chrono::steady_clock::now();
        if (now < next_poll) return;
        next_poll = now + std::chrono::milliseconds(100);
        poll(std::exchange(finished, 0));
    }

protected:
    // Receives the progress since the last poll. Throws to stop the work.
    virtual void poll(int64_t progress) = 0;

private:
    static constexpr int64_t WORK_BETWEEN_CLOCK_READS = 4096;
    int64_t countdown = WORK_BETWEEN_CLOCK_READS;
    int64_t finished = 0;
    std::chrono::steady_clock::time_point next_poll;
};

// Calls each(i, payload) for all the records, in order. `each` must not read.
template <class Each>
void read_each(Host& host, uint32_t segment, const std::vector<uint64_t>& nodes, Each each) {
    for (size_t done = 0; done < nodes.size();)
        for (std::string_view payload : host.read_some(segment, &nodes[done], nodes.size() - done))
            each(done++, payload);
}

}  // namespace annstore
