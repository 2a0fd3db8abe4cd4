cmake_minimum_required(VERSION 3.20...4.0)
project(dtvct LANGUAGES CXX)

option(DTVCT_WERROR "Treat warnings as errors" OFF)
option(DTVCT_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "dtvct needs GCC or Clang (clang-cl on Windows) for its vector kernels")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(OpenMP COMPONENTS CXX)

# cmeel-eigen keeps its CMake files in a prefix of its own, somewhere on the module path.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import pathlib, sys; print(*(pathlib.Path(p, 'cmeel.prefix').as_posix() for p in sys.path), sep=';')"
  OUTPUT_VARIABLE cmeel_prefixes OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(Eigen3 CONFIG REQUIRED HINTS ${cmeel_prefixes})

include(cpp/core.cmake)

pybind11_add_module(_core NO_EXTRAS
  cpp/bindings/module.cpp cpp/bindings/convex.cpp cpp/bindings/projector.cpp
  cpp/bindings/solver.cpp)
target_link_libraries(_core PRIVATE dtvct_core)
file(STRINGS pyproject.toml version REGEX "^version = ")
string(REPLACE "version = " "" version "${version}")
set_source_files_properties(cpp/bindings/module.cpp PROPERTIES
  COMPILE_DEFINITIONS "DTVCT_VERSION=${version}")
install(TARGETS _core LIBRARY DESTINATION dtvct)
