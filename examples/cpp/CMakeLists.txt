cmake_minimum_required(VERSION 3.20)
project(silvafit_host LANGUAGES CXX)

find_package(silvafit 0.2 REQUIRED)

enable_testing()
foreach(example parcel spline)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE silvafit::core)
  add_test(NAME ${example} COMMAND ${example})
endforeach()
