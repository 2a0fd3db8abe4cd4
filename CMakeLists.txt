cmake_minimum_required(VERSION 3.20...4.0)
project(dtvct LANGUAGES CXX)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

include(cpp/core.cmake)

pybind11_add_module(_core NO_EXTRAS
  cpp/bindings/module.cpp cpp/bindings/blocks.cpp cpp/bindings/convex.cpp
  cpp/bindings/filters.cpp cpp/bindings/network.cpp cpp/bindings/projector.cpp
  cpp/bindings/solver.cpp cpp/bindings/transfer.cpp)
target_link_libraries(_core PRIVATE dtvct_core)
# Most of a binding's compile time goes into pybind11 and Eigen, so one unit holds them all.
set_target_properties(_core PROPERTIES UNITY_BUILD ON)
file(STRINGS pyproject.toml version REGEX "^version = ")
string(REPLACE "version = " "" version "${version}")
target_compile_definitions(_core PRIVATE "DTVCT_VERSION=${version}")
install(TARGETS _core LIBRARY DESTINATION dtvct)
