// What the engine asks of Python, and the ways in which it fails.
#pragma once
#include <chrono>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <utility>

namespace annstore {

struct Corrupt : std::runtime_error {
    using std::runtime_error::runtime_error;
};
struct Refused : std::runtime_error {
    using std::runtime_error::runtime_error;
};
struct PythonRaised {};  // a callback has set a Python exception

class Host {
public:
    void* context = nullptr;
    int (*on_fetch)(void*, uint32_t, uint64_t, std::string&) = nullptr;
    int (*on_poll)(void*, int64_t) = nullptr;
    int64_t finished = 0;  // sites or queries done since the last poll, for a progress bar

    // The record's bytes, valid until the next fetch.
    const std::string& fetch(uint32_t segment, uint64_t node) {
        if (on_fetch(context, segment, node, record) < 0) throw PythonRaised{};
        return record;
    }

    // Counts work, and lets Python see Ctrl-C a few times a second.
    void tick(int64_t work = 1) {
        if ((countdown -= work) > 0) return;
        countdown = WORK_BETWEEN_CLOCK_READS;
        auto now = std::chrono::steady_clock::now();
        if (now < next_poll) return;
        next_poll = now + std::chrono::milliseconds(100);
        if (on_poll(context, std::exchange(finished, 0)) < 0) throw PythonRaised{};
    }

private:
    static constexpr int64_t WORK_BETWEEN_CLOCK_READS = 4096;
    std::string record;
    int64_t countdown = WORK_BETWEEN_CLOCK_READS;
    std::chrono::steady_clock::time_point next_poll;
};

}  // namespace annstore
