// Declares and checks contracts. CTest runs them; see CMakeLists.txt.
#pragma once
#include <cstdint>
#include <sstream>
#include <stdexcept>
#include <string>

namespace annstore::tests {

bool add_contract(const char* name, void (*body)());

#define CONTRACT(name)                                             \
    static void name();                                            \
    static const bool name##_is_added = add_contract(#name, name); \
    static void name()

template <class... Numbers>
[[noreturn]] void fail(const char* claim, Numbers... evidence) {
    std::ostringstream message;
    message.precision(17);
    message << "untrue: " << claim;
    ((message << ' ' << double(evidence)), ...);
    throw std::logic_error(message.str());
}

// The calls of `expect` so far. A contract or a scene that makes none has tested nothing.
inline thread_local int64_t checks_made = 0;

// For what a test needs of its own set-up. It does not count as a check.
template <class... Numbers>
void insist(bool holds, const char* claim, Numbers... evidence) {
    if (!holds) fail(claim, evidence...);
}

template <class... Numbers>
void expect(bool holds, const char* claim, Numbers... evidence) {
    checks_made++;
    if (!holds) fail(claim, evidence...);
}

// Prints that the running contract left something untested.
void report_skipped(const std::string& what);

// The usual count, times ANNSTORE_EFFORT.
int trials(int usual);

}  // namespace annstore::tests
