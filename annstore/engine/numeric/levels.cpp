#include "numeric/levels.hpp"

#include <algorithm>

#include "base/errors.hpp"

namespace annstore {

Level current_level = Level::PORTABLE;

// These features match the compiler flags in CMakeLists.txt.
std::vector<std::string> available_levels() {
    std::vector<std::string> names{"portable"};
#ifdef ANNSTORE_WIDE
    bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    if (has_avx2) names.emplace_back("avx2");
#endif
#ifdef ANNSTORE_AVX512
    bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
    if (has_avx2 && has_avx512) names.emplace_back("avx512");
#endif
    return names;
}

void use_level(const std::string& name) {
    std::vector<std::string> names = available_levels();
    auto found = std::find(names.begin(), names.end(), name);
    if (found == names.end()) throw Refused("this machine does not run the instruction set " + name);
    current_level = Level(found - names.begin());
}

}  // namespace annstore
