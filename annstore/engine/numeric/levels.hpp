// Instruction sets. The inner loops are compiled once for each, in a namespace of its name, and
// the rest of the engine once. Answers and files are the same at every level.
#pragma once
#include <string>
#include <vector>

// The namespace of the file being compiled. CMakeLists.txt sets it for the wider levels.
#ifndef ANNSTORE_LEVEL
#define ANNSTORE_LEVEL portable
#endif

// ANNSTORE_AT_EACH_LEVEL declares something in each level's namespace, and
// ANNSTORE_AT_CURRENT_LEVEL names the copy in use.
#if defined(ANNSTORE_AVX512)
#define ANNSTORE_AT_EACH_LEVEL(...) \
    namespace portable {            \
    __VA_ARGS__;                    \
    }                               \
    namespace avx2 {                \
    __VA_ARGS__;                    \
    }                               \
    namespace avx512 {              \
    __VA_ARGS__;                    \
    }
#define ANNSTORE_AT_CURRENT_LEVEL(name)            \
    (current_level == Level::AVX512 ? avx512::name \
     : current_level == Level::AVX2 ? avx2::name   \
                                    : portable::name)
#elif defined(ANNSTORE_WIDE)
#define ANNSTORE_AT_EACH_LEVEL(...) \
    namespace portable {            \
    __VA_ARGS__;                    \
    }                               \
    namespace avx2 {                \
    __VA_ARGS__;                    \
    }
#define ANNSTORE_AT_CURRENT_LEVEL(name) (current_level == Level::AVX2 ? avx2::name : portable::name)
#else
#define ANNSTORE_AT_EACH_LEVEL(...) \
    namespace portable {            \
    __VA_ARGS__;                    \
    }
#define ANNSTORE_AT_CURRENT_LEVEL(name) portable::name
#endif

namespace annstore {

enum class Level { PORTABLE, AVX2, AVX512 };

extern Level current_level;

// The names of the levels that were compiled and that this processor runs, the widest last.
std::vector<std::string> available_levels();

// Call it before any other work. Refuses a level that is not available.
void use_level(const std::string& name);

}  // namespace annstore
