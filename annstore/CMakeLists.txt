# What pip builds: the engine and its bindings. CONTRIBUTING.md shows the developer's builds.
cmake_minimum_required(VERSION 3.21)
project(annstore LANGUAGES CXX)

option(ANNSTORE_BINDINGS "Build the Python module" ON)
option(ANNSTORE_TESTS "Build the engine's tests" OFF)
set(ANNSTORE_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined")

set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
if(ANNSTORE_SANITIZE)
    add_compile_options(-fsanitize=${ANNSTORE_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
    add_link_options(-fsanitize=${ANNSTORE_SANITIZE})
endif()

set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
add_subdirectory(engine)
if(ANNSTORE_BINDINGS)
    add_subdirectory(bindings)
endif()
if(ANNSTORE_TESTS)
    enable_testing()
    add_subdirectory(../tests/engine tests)
endif()
