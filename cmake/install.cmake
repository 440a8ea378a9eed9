# Installs silvafit::c and silvafit::core for find_package(silvafit), and the first for pkg-config.
include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/silvafit)
# The headers expose Eigen's types, so a host gets the Eigen that the core was built with.
set(eigen_dir ${CMAKE_INSTALL_INCLUDEDIR}/silvafit/vendor)

set_target_properties(core PROPERTIES OUTPUT_NAME silvafit_core)
install(TARGETS core EXPORT silvafit
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} ${eigen_dir})
install(DIRECTORY cpp/include/silvafit DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY cpp/vendor/eigen/ DESTINATION ${eigen_dir})

# The component `c` is all that a C host needs.
set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME c)
install(TARGETS c EXPORT silvafit INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES cpp/include/silvafit.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
file(GLOB eigen_licences cpp/vendor/eigen/COPYING.*)
install(FILES LICENSE NOTICE ${eigen_licences} DESTINATION ${CMAKE_INSTALL_DOCDIR})

# Its paths start from its own place, so the installation can be moved.
file(RELATIVE_PATH include_from_lib ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/silvafit.pc.in silvafit.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/silvafit.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME Unspecified)
install(EXPORT silvafit NAMESPACE silvafit:: FILE silvafitTargets.cmake DESTINATION ${package_dir})
write_basic_package_version_file(silvafitConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES cmake/silvafitConfig.cmake ${PROJECT_BINARY_DIR}/silvafitConfigVersion.cmake
  DESTINATION ${package_dir})
