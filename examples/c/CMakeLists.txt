cmake_minimum_required(VERSION 3.20)
project(weighbridge LANGUAGES C)

find_package(silvafit REQUIRED)

add_executable(weighbridge weighbridge.c)
if(WIN32)
  enable_language(RC)
  target_sources(weighbridge PRIVATE utf8.rc)
  target_link_options(weighbridge PRIVATE $<$<BOOL:${MSVC}>:/MANIFEST:NO>)
endif()
set_target_properties(weighbridge PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_link_libraries(weighbridge PRIVATE silvafit::c)
