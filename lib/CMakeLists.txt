file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS *.cc)
list(FILTER kernel_sources EXCLUDE REGEX "/lib/blocks/[^/]*$")

# The kernels keep vectors in arrays, which the scalable targets cannot do. The other targets here
# would add build time and no speed.
set(disabled_targets "HWY_SSSE3|HWY_AVX3_DL|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV")
if(hwy_VERSION VERSION_GREATER_EQUAL 1.1)
  string(APPEND disabled_targets "|HWY_SSE2|HWY_AVX3_ZEN4|HWY_AVX3_SPR")
endif()
if(MLSE_DISABLED_TARGETS)
  string(APPEND disabled_targets "|${MLSE_DISABLED_TARGETS}")
endif()

add_library(mlse-kernels STATIC ${kernel_sources})
target_include_directories(mlse-kernels PRIVATE ${PROJECT_SOURCE_DIR}/include .)
target_link_libraries(mlse-kernels PRIVATE hwy::hwy Eigen3::Eigen nlohmann_json::nlohmann_json
  ${fftw_threads} ${fftwf_threads} PkgConfig::fftw)
target_compile_definitions(mlse-kernels PRIVATE "HWY_DISABLED_TARGETS=(${disabled_targets})")
# No contraction, so that a result does not depend on where a loop's vector part ends. Complex
# products skip the C library's care for infinities, which the kernels remove from their input.
target_compile_options(mlse-kernels PRIVATE -ffp-contract=off -fno-math-errno
  $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules -fno-semantic-interposition>)
# Every 64-bit ARM has NEON, so there is nothing to choose at run time. This is Highway's switch
# for that choice, with which it would also assume a cryptography extension that a Pi 4 lacks.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  target_compile_definitions(mlse-kernels PRIVATE TOOLCHAIN_MISS_SYS_AUXV_H)
endif()

# Makes a shared library of the kernels and any more sources, and installs it for a CMake package.
function(add_installed_library name package)
  add_library(${name} SHARED ${ARGN} $<TARGET_OBJECTS:mlse-kernels>)
  # A minor release may add a field to a configuration. Programs then need a rebuild, and no edit.
  set(exports ${PROJECT_SOURCE_DIR}/lib/exports.map)
  set_target_properties(${name} PROPERTIES EXPORT_NAME ${package} VERSION ${PROJECT_VERSION}
    SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR} LINK_DEPENDS ${exports})
  target_link_options(${name} PRIVATE LINKER:--version-script=${exports})
  target_link_libraries(${name} PRIVATE hwy::hwy PkgConfig::fftw ${fftw_threads} ${fftwf_threads})
  target_include_directories(${name} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
  target_compile_features(${name} PUBLIC cxx_std_20)

  set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/${package})
  write_basic_package_version_file(${package}ConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
  install(TARGETS ${name} EXPORT ${package}Targets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  install(EXPORT ${package}Targets NAMESPACE gnuradio:: DESTINATION ${config_dir})
  install(FILES ${PROJECT_SOURCE_DIR}/cmake/${package}Config.cmake
    ${CMAKE_CURRENT_BINARY_DIR}/${package}ConfigVersion.cmake DESTINATION ${config_dir})
endfunction()

if(NOT SKBUILD) # The kernels alone, for programs that have no GNU Radio.
  add_installed_library(mlse-kernels-shared mlse-kernels)
  set_target_properties(mlse-kernels-shared PROPERTIES OUTPUT_NAME mlse-kernels LINKER_LANGUAGE CXX)
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/gnuradio/mlse/kernel
    DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/gnuradio/mlse)
endif()
