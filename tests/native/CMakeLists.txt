# Checks of the core alone, for builds that Python cannot load: sanitized or for another CPU.
cmake_minimum_required(VERSION 3.20...4.0)
project(dtvct_native_checks LANGUAGES CXX)

find_package(Python COMPONENTS Interpreter)  # Only to find the Eigen that pip installed.
include(../../cpp/core.cmake)

add_executable(check_core check_core.cpp)
target_link_libraries(check_core PRIVATE dtvct_core)
