# The shared library behind silvafit.h, as the target silvafit::c.

# It runs on any x86-64 processor. So where the compiler or its flags ask for more, it has a core
# of its own.
unset(SILVAFIT_ABOVE_BASELINE CACHE)
string(TOUPPER "${CMAKE_BUILD_TYPE}" build_type)
set(CMAKE_REQUIRED_FLAGS "${CMAKE_CXX_FLAGS_${build_type}}")
check_cxx_source_compiles("
  #if !(defined(__x86_64__) || defined(_M_X64)) || !(defined(__SSE3__) || defined(__AVX__))
  #error
  #endif
  int main() {}" SILVAFIT_ABOVE_BASELINE)
unset(CMAKE_REQUIRED_FLAGS)

add_library(c SHARED)
add_library(silvafit::c ALIAS c)
silvafit_c_functions(c)
silvafit_warnings(c)
if(NOT SILVAFIT_ABOVE_BASELINE)
  target_link_libraries(c PRIVATE core)
else()
  if(MSVC)
    silvafit_core(core_baseline /arch:SSE2)
  else()
    silvafit_core(core_baseline -march=x86-64 -mno-sse3 -mno-bmi -mno-bmi2 -mno-lzcnt -mno-popcnt)
  endif()
  target_link_libraries(c PRIVATE core_baseline)
endif()
target_include_directories(c INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
# The interface only grows, so SOVERSION stays.
set_target_properties(c PROPERTIES OUTPUT_NAME silvafit VERSION ${PROJECT_VERSION} SOVERSION 0)

# Hidden visibility alone would still export the standard library's templates.
if(APPLE)
  target_link_options(c PRIVATE "LINKER:-exported_symbol,_sf_*")
elseif(NOT WIN32)
  target_link_options(c PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map")
endif()
