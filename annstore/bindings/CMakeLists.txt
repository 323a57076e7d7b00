# The Python module annstore.bindings.engine, and its stub.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
    OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
find_package(nanobind CONFIG REQUIRED)

# nanobind's library is one object of the module. That compiles faster, and puts it before the
# engine's wider levels in the order of linking.
add_library(nanobind_objects OBJECT ${NB_DIR}/src/nb_combined.cpp)
target_include_directories(nanobind_objects SYSTEM PUBLIC ${NB_DIR}/include ${NB_DIR}/ext/robin_map/include ${Python_INCLUDE_DIRS})
target_compile_features(nanobind_objects PUBLIC cxx_std_17)
target_compile_definitions(nanobind_objects PUBLIC NB_DOMAIN=annstore)
# Little here runs once a query, so more optimisation would only lengthen the install.
target_compile_options(nanobind_objects PUBLIC -fno-strict-aliasing -fvisibility=hidden $<$<CONFIG:Release>:-O1>)
set_target_properties(nanobind_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)

file(GLOB SOURCES CONFIGURE_DEPENDS *.cpp)
Python_add_library(engine MODULE WITH_SOABI ${SOURCES})
target_link_libraries(engine PRIVATE nanobind_objects annstore_engine)
target_include_directories(engine SYSTEM PRIVATE ${Python_NumPy_INCLUDE_DIRS})
nanobind_strip(engine)
install(TARGETS engine LIBRARY DESTINATION annstore/bindings)

# A sanitized module cannot be imported by a plain Python.
if(NOT ANNSTORE_SANITIZE)
    nanobind_add_stub(engine_stub MODULE engine OUTPUT engine.pyi PYTHON_PATH $<TARGET_FILE_DIR:engine> DEPENDS engine)
    install(FILES ${CMAKE_CURRENT_BINARY_DIR}/engine.pyi DESTINATION annstore/bindings)
endif()
