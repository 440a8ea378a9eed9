# The core's own tests, each a program that links it, and the fuzzer.
if(SILVAFIT_TESTS)
  enable_testing()
  file(GLOB test_sources CONFIGURE_DEPENDS cpp/tests/test_*.cpp)
  foreach(source ${test_sources})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_include_directories(${name} PRIVATE cpp/src)
    target_link_libraries(${name} PRIVATE core c)
    silvafit_warnings(${name})
    add_test(NAME ${name} COMMAND ${name})
  endforeach()
endif()

if(SILVAFIT_FUZZ)
  add_executable(fuzz_loader cpp/tests/fuzz_loader.cpp)
  silvafit_c_functions(fuzz_loader)
  target_link_libraries(fuzz_loader PRIVATE core)
  target_link_options(fuzz_loader PRIVATE -fsanitize=fuzzer)
  silvafit_warnings(fuzz_loader)
  # The checksum would take most of the time, and its branches teach the fuzzer nothing.
  set_source_files_properties(cpp/src/file/sha256.cpp PROPERTIES
    COMPILE_OPTIONS "-fno-sanitize=all;-O2" SKIP_PRECOMPILE_HEADERS ON)
endif()
