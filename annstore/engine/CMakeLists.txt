# The engine: a C++ library that knows nothing of Python. Link to annstore_engine.
cmake_minimum_required(VERSION 3.21)
project(annstore_engine LANGUAGES CXX)
include(CheckCXXSourceCompiles)
include(CheckCXXSourceRuns)
include(CMakeDependentOption)

check_cxx_source_compiles("
    #ifndef __x86_64__
    #error
    #endif
    int main() {}" ANNSTORE_IS_X86)
option(ANNSTORE_WIDE "Compile the inner loops for AVX2 too" ${ANNSTORE_IS_X86})
# Each level lengthens the install, so AVX-512 is compiled only for a machine that has it, or on request.
if(ANNSTORE_WIDE AND NOT CMAKE_CROSSCOMPILING)
    check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"avx512vl\"); }" ANNSTORE_HOST_HAS_AVX512)
endif()
cmake_dependent_option(ANNSTORE_AVX512 "And for AVX-512" "${ANNSTORE_HOST_HAS_AVX512}" ANNSTORE_WIDE OFF)

add_library(annstore_settings INTERFACE)
target_include_directories(annstore_settings INTERFACE .)
target_compile_features(annstore_settings INTERFACE cxx_std_17)
# Fused multiply-adds would make answers differ between instruction sets.
target_compile_options(annstore_settings INTERFACE -Wall -Wextra -ffp-contract=off -fno-math-errno -fvisibility=hidden)
target_compile_definitions(annstore_settings INTERFACE
    $<$<BOOL:${ANNSTORE_WIDE}>:ANNSTORE_WIDE> $<$<BOOL:${ANNSTORE_AVX512}>:ANNSTORE_AVX512>
    $<$<CONFIG:Debug>:_GLIBCXX_ASSERTIONS>)

add_library(annstore_engine INTERFACE)
target_link_libraries(annstore_engine INTERFACE annstore_settings)

# The levels share inline functions, such as the standard library's, and a linker keeps the first copy
# of each. So they are linked as objects, the narrowest first: then no code is given a copy that needs
# a wider instruction set than its own. tools/ports checks that on an emulated old processor.
function(add_objects name level)
    cmake_parse_arguments(PARSE_ARGV 2 LEVEL "" "" "SOURCES;FLAGS")
    add_library(annstore_${name} OBJECT ${LEVEL_SOURCES})
    set_target_properties(annstore_${name} PROPERTIES POSITION_INDEPENDENT_CODE ON)
    target_link_libraries(annstore_${name} PRIVATE annstore_settings)
    target_compile_definitions(annstore_${name} PRIVATE ANNSTORE_LEVEL=${level})
    target_compile_options(annstore_${name} PRIVATE ${LEVEL_FLAGS})
    target_link_libraries(annstore_engine INTERFACE $<TARGET_OBJECTS:annstore_${name}>)
    add_dependencies(annstore_engine annstore_${name})
endfunction()

file(GLOB_RECURSE CORE CONFIGURE_DEPENDS *.cpp)
file(GLOB INNER_LOOPS CONFIGURE_DEPENDS distances/families/*.cpp */*_loops.cpp */*/*_loops.cpp)
list(REMOVE_ITEM CORE ${INNER_LOOPS})
# The core is kept apart from the portable loops so that the two compile side by side.
add_objects(core portable SOURCES ${CORE})
add_objects(portable portable SOURCES ${INNER_LOOPS})
if(ANNSTORE_WIDE)
    # numeric/levels.cpp asks the processor for the same features.
    set(AVX2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
    add_objects(avx2 avx2 SOURCES ${INNER_LOOPS} FLAGS ${AVX2})
endif()
if(ANNSTORE_AVX512)
    add_objects(avx512 avx512 SOURCES ${INNER_LOOPS} FLAGS ${AVX2} -mavx512f -mavx512dq -mavx512bw -mavx512vl)
endif()
