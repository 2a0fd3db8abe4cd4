# The numerical core as the static library dtvct_core. It needs Eigen, and no Python.

option(DTVCT_WERROR "Treat warnings as errors" OFF)
option(DTVCT_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "dtvct needs GCC or Clang (clang-cl on Windows) for its vector kernels")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(OpenMP COMPONENTS CXX)

# cmeel-eigen keeps its CMake files in a prefix of its own, somewhere on the module path.
if(Python_EXECUTABLE)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import pathlib, sys; print(*(pathlib.Path(p, 'cmeel.prefix').as_posix() for p in sys.path), sep=';')"
    OUTPUT_VARIABLE cmeel_prefixes OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
find_package(Eigen3 CONFIG REQUIRED HINTS ${cmeel_prefixes})

set(core_dir "${CMAKE_CURRENT_LIST_DIR}")

# clang-cl takes GCC-style flags only behind a prefix.
function(gcc_style_options target scope)
  set(flags ${ARGN})
  if(MSVC)
    list(TRANSFORM flags PREPEND "/clang:")
  endif()
  target_compile_options(${target} ${scope} ${flags})
endfunction()

add_library(dtvct_options INTERFACE)
target_include_directories(dtvct_options INTERFACE "${core_dir}")
gcc_style_options(dtvct_options INTERFACE -Wall -Wextra -Wshadow -fno-math-errno -fno-trapping-math)
if(DTVCT_WERROR)
  gcc_style_options(dtvct_options INTERFACE -Werror)
endif()
if(DTVCT_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  # With these checks in it, optimising the code takes longer than running it unoptimised.
  target_compile_options(dtvct_options INTERFACE ${sanitizers} -g1 -O0)
  target_compile_definitions(dtvct_options INTERFACE _GLIBCXX_ASSERTIONS)
  target_link_options(dtvct_options INTERFACE ${sanitizers})
endif()

add_library(dtvct_core STATIC
  "${core_dir}/network/unet.cpp"
  "${core_dir}/projector/backproject.cpp"
  "${core_dir}/projector/layered.cpp"
  "${core_dir}/projector/planar.cpp"
  "${core_dir}/projector/spatial.cpp"
  "${core_dir}/projector/upright.cpp"
  "${core_dir}/simd/dispatch.cpp"
  "${core_dir}/solver/accelerated.cpp"
  "${core_dir}/solver/chambolle_pock.cpp"
  "${core_dir}/solver/norms.cpp"
  "${core_dir}/solver/subset_solver.cpp")
target_link_libraries(dtvct_core PUBLIC dtvct_options Eigen3::Eigen)
target_compile_definitions(dtvct_core PUBLIC EIGEN_DONT_PARALLELIZE)

# Only this unit knows how threads are made.
add_library(dtvct_team STATIC "${core_dir}/support/team.cpp")
target_link_libraries(dtvct_team PRIVATE dtvct_options)
target_link_libraries(dtvct_core PUBLIC dtvct_team)
if(OpenMP_CXX_FOUND)
  target_link_libraries(dtvct_team PRIVATE OpenMP::OpenMP_CXX)
else()
  message(WARNING "OpenMP was not found: dtvct will run each solve on one thread")
endif()

# A slice must get the same bits alone and in a bundle, so no product may be fused in just one.
set(unfused -ffp-contract=off)
if(MSVC)
  list(TRANSFORM unfused PREPEND "/clang:")
endif()
set_source_files_properties("${core_dir}/projector/planar.cpp" PROPERTIES COMPILE_OPTIONS ${unfused})

# One source, compiled once for each instruction set. The CPU is asked at run time.
function(add_kernel name vector_bytes)
  add_library(dtvct_${name} OBJECT "${core_dir}/targets/kernel_set.cpp")
  target_link_libraries(dtvct_${name} PRIVATE dtvct_options)
  target_compile_definitions(dtvct_${name} PRIVATE
    DTVCT_KERNEL=${name} DTVCT_VECTOR_BYTES=${vector_bytes})
  gcc_style_options(dtvct_${name} PRIVATE ${ARGN})
  target_sources(dtvct_core PRIVATE $<TARGET_OBJECTS:dtvct_${name}>)
  string(TOUPPER ${name} upper_name)
  target_compile_definitions(dtvct_core PRIVATE DTVCT_HAS_${upper_name})
endfunction()

include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" targets_x86_64)
check_cxx_symbol_exists(__aarch64__ "" targets_aarch64)

add_kernel(portable 16 -DDTVCT_NO_INTRINSICS)
if(targets_x86_64)
  add_kernel(avx2 32 -mavx2 -mfma)
elseif(targets_aarch64)
  add_kernel(neon 16 -ftree-vectorize)
endif()
