// What the engine asks of the program around it: records, and a chance to stop.
#pragma once
#include <chrono>
#include <cstdint>
#include <string_view>
#include <utility>

namespace annstore {

// One thread's host. Its methods may throw, and the exception passes through the engine.
class Host {
public:
    virtual ~Host() = default;

    // A record's payload, whose checksum has been checked. It is valid until the next read.
    virtual std::string_view read(uint32_t segment, uint64_t node) = 0;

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

}  // namespace annstore
