cmake_minimum_required(VERSION 3.20)
project(silvafit VERSION 0.2.0 LANGUAGES CXX)

set(for_wheel OFF)
if(DEFINED SKBUILD)
  set(for_wheel ON)
endif()
option(SILVAFIT_PYTHON "Build the Python extension" ${for_wheel})
option(SILVAFIT_TESTS "Build the core's tests, for CTest" OFF)
option(SILVAFIT_FUZZ "Build the libFuzzer target, as .ci/fuzz does" OFF)
option(SILVAFIT_WERROR "Treat compiler warnings as errors" OFF)
option(SILVAFIT_UNITY "Compile the bindings, and some folders of the core, each as one file: quicker, but only the first time" ${for_wheel})
set(SILVAFIT_KERNELS "all" CACHE STRING "Builds of the extension: all, baseline or x86-64-v3")

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
include(CheckCXXSourceCompiles)
include(GNUInstallDirs)
find_package(Threads REQUIRED)

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS cpp/src/*.cpp)
file(GLOB c_sources CONFIGURE_DEPENDS cpp/src/c/*.cpp)
list(REMOVE_ITEM core_sources ${c_sources})
# Files spend most of their time on the same templates, so folders are compiled together.
foreach(folders "reml" "basis;design;factor;family" "expression;support"
    "calibration;file;nonlinear;predictor;table;terms")
  list(GET folders 0 group)
  list(TRANSFORM folders REPLACE ".+" "cpp/src/\\0/*.cpp")
  file(GLOB sources ${folders})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
endforeach()
file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
list(FILTER binding_sources EXCLUDE REGEX "/(cpu|huge_pages)\\.cpp$")

function(silvafit_warnings target)
  if(MSVC)
    target_compile_options(${target} PRIVATE /W3 /utf-8 /bigobj)
  else()
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wshadow)
  endif()
  if(SILVAFIT_WERROR)
    target_compile_options(${target} PRIVATE $<IF:$<BOOL:${MSVC}>,/WX,-Werror>)
  endif()
endfunction()

# The whole core for one instruction set. Mixing sets within a binary would break the
# one-definition rule, so the flags pass on to whatever links it.
function(silvafit_core target)
  add_library(${target} STATIC ${core_sources})
  target_compile_features(${target} PUBLIC cxx_std_20)
  target_compile_options(${target} PUBLIC ${ARGN})
  # One alignment for every build, so that Eigen's memory may cross between the core and a host.
  target_compile_definitions(${target} PUBLIC EIGEN_MAX_ALIGN_BYTES=64 EIGEN_DONT_PARALLELIZE)
  # Else a std::mutex crashes where an older msvcp140.dll was loaded first, as pyarrow's can be.
  target_compile_definitions(${target} PUBLIC $<$<BOOL:${MSVC}>:_DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR>)
  target_include_directories(${target} PRIVATE cpp/src
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
  target_include_directories(${target} SYSTEM
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/vendor/eigen>)
  target_precompile_headers(${target} PRIVATE <Eigen/Core> <algorithm> <functional> <memory>)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${SILVAFIT_UNITY} UNITY_BUILD_MODE GROUP)
  target_link_libraries(${target} PUBLIC Threads::Threads)
  silvafit_warnings(${target})
endfunction()

# Adds the functions of silvafit.h to a target that links a core.
function(silvafit_c_functions target)
  target_sources(${target} PRIVATE ${c_sources})
  target_include_directories(${target} PRIVATE cpp/src)
endfunction()
set_source_files_properties(${c_sources} PROPERTIES
  COMPILE_DEFINITIONS "SILVAFIT_BUILDING;SILVAFIT_VERSION=\"${PROJECT_VERSION}\""
  SKIP_PRECOMPILE_HEADERS ON SKIP_UNITY_BUILD_INCLUSION ON)

function(silvafit_extension kernel)
  silvafit_core(core_${kernel} ${ARGN})
  pybind11_add_module(_${kernel} NO_EXTRAS ${binding_sources})
  target_compile_definitions(_${kernel} PRIVATE SILVAFIT_MODULE=_${kernel})
  if(kernel STREQUAL "baseline" OR NOT TARGET _baseline)
    silvafit_c_functions(_${kernel})  # For tests/c, which so needs no second build.
  endif()
  if(SILVAFIT_UNITY)
    set_target_properties(_${kernel} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  else()
    target_precompile_headers(_${kernel} PRIVATE cpp/bindings/bindings.hpp)
  endif()
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
    target_sources(_${kernel} PRIVATE cpp/bindings/huge_pages.cpp)
    target_link_options(_${kernel} PRIVATE LINKER:--wrap=malloc,--wrap=_Znwm,--wrap=_Znam)
  endif()
  target_link_libraries(_${kernel} PRIVATE core_${kernel})
  silvafit_warnings(_${kernel})
  install(TARGETS _${kernel} DESTINATION silvafit/_native COMPONENT python)
endfunction()

if(NOT SILVAFIT_PYTHON)
  silvafit_core(core)
  add_library(silvafit::core ALIAS core)
  include(cmake/c_library.cmake)
  include(cmake/install.cmake)
  include(cmake/tests.cmake)
  return()
endif()

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 3 CONFIG REQUIRED)

check_cxx_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error
  #endif
  int main() {}" SILVAFIT_X86_64)

if(NOT SILVAFIT_KERNELS MATCHES "^(all|baseline|x86-64-v3)$")
  message(FATAL_ERROR "SILVAFIT_KERNELS must be all, baseline or x86-64-v3")
endif()
if(NOT SILVAFIT_X86_64 OR NOT SILVAFIT_KERNELS STREQUAL "x86-64-v3")
  silvafit_extension(baseline)
endif()
if(SILVAFIT_X86_64 AND NOT SILVAFIT_KERNELS STREQUAL "baseline")
  silvafit_extension(x86_64_v3 $<IF:$<BOOL:${MSVC}>,/arch:AVX2,-march=x86-64-v3>)
endif()

Python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu.cpp)
target_compile_features(_cpu PRIVATE cxx_std_20)
silvafit_warnings(_cpu)
install(TARGETS _cpu DESTINATION silvafit/_native COMPONENT python)
