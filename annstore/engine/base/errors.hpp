// The ways in which the engine fails. Its own invariants are asserted, in debug builds.
#pragma once
#include <cassert>
#include <stdexcept>

namespace annstore {

// The file holds something that no build writes.
struct Corrupt : std::runtime_error {
    using std::runtime_error::runtime_error;
};

// The caller asked for something past a limit.
struct Refused : std::runtime_error {
    using std::runtime_error::runtime_error;
};

}  // namespace annstore
