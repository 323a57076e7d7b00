// Declares and checks contracts. CTest runs them; see CMakeLists.txt.
#pragma once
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

template <class... Numbers>
void expect(bool holds, const char* claim, Numbers... evidence) {
    if (!holds) fail(claim, evidence...);
}

// The usual count, times ANNSTORE_EFFORT.
int trials(int usual);

}  // namespace annstore::tests
