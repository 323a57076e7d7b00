// Runs the named contracts, or all of them, at each instruction set or at the one that ANNSTORE_SIMD names.
#include <cstdlib>
#include <iostream>
#include <map>
#include <vector>

#include "numeric/levels.hpp"
#include "support/contract.hpp"

namespace annstore::tests {

static std::map<std::string, void (*)()>& contracts() {
    static std::map<std::string, void (*)()> all;
    return all;
}

bool add_contract(const char* name, void (*body)()) { return contracts().emplace(name, body).second; }

int trials(int usual) {
    const char* effort = std::getenv("ANNSTORE_EFFORT");
    return effort ? 1 + int(usual * std::atof(effort)) : usual;
}

static std::string running;

void report_skipped(const std::string& what) { std::cout << running << " skips " << what << std::endl; }

static bool run(const std::string& name, const std::string& level) {
    try {
        use_level(level);
        running = name;
        checks_made = 0;
        contracts().at(name)();
        insist(checks_made > 0, "it checked something");
        return true;
    } catch (const std::exception& error) {
        std::cout << name << " fails at " << level << ": " << error.what() << std::endl;
        return false;
    }
}

}  // namespace annstore::tests

int main(int count, char** arguments) {
    using namespace annstore;
    std::vector<std::string> names(arguments + 1, arguments + count);
    if (names.empty())
        for (const auto& contract : tests::contracts()) names.push_back(contract.first);
    const char* chosen = std::getenv("ANNSTORE_SIMD");
    for (const std::string& level : chosen ? std::vector<std::string>{chosen} : available_levels()) {
        for (const std::string& name : names)
            if (!tests::run(name, level)) return 1;
        std::cout << names.size() << " held at " << level << std::endl;
    }
    return 0;
}
