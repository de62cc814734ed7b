file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS *.cc)
file(GLOB block_sources CONFIGURE_DEPENDS blocks/*.cc)
list(REMOVE_ITEM kernel_sources ${block_sources})

# The kernels keep vectors in arrays, which the scalable targets cannot do. The other targets here
# would add build time and no speed.
set(disabled_targets "HWY_SSSE3|HWY_AVX3_DL|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV")
if(hwy_VERSION VERSION_GREATER_EQUAL 1.1)
  string(APPEND disabled_targets "|HWY_SSE2|HWY_AVX3_ZEN4|HWY_AVX3_SPR")
endif()
if(MLSE_DISABLED_TARGETS)
  string(APPEND disabled_targets "|${MLSE_DISABLED_TARGETS}")
endif()

add_library(mlse-kernels OBJECT ${kernel_sources})
target_include_directories(mlse-kernels PRIVATE ${PROJECT_SOURCE_DIR}/include .)
target_link_libraries(mlse-kernels PRIVATE hwy::hwy Eigen3::Eigen PkgConfig::fftw)
target_compile_definitions(mlse-kernels PRIVATE "HWY_DISABLED_TARGETS=(${disabled_targets})")
# No contraction, so that a result does not depend on where a loop's vector part ends. Complex
# products skip the C library's care for infinities, which the kernels remove from their input.
target_compile_options(mlse-kernels PRIVATE -ffp-contract=off -fno-math-errno
  $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules -fno-semantic-interposition>)

if(SKBUILD) # A wheel holds one self-contained extension.
  add_library(gnuradio-mlse STATIC ${block_sources} $<TARGET_OBJECTS:mlse-kernels>)
else()
  add_library(gnuradio-mlse SHARED ${block_sources} $<TARGET_OBJECTS:mlse-kernels>)
  set_target_properties(gnuradio-mlse PROPERTIES SOVERSION ${PROJECT_VERSION})
  install(TARGETS gnuradio-mlse EXPORT gnuradio-mlseTargets
    INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ TYPE INCLUDE)
endif()
target_include_directories(gnuradio-mlse PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_compile_features(gnuradio-mlse PUBLIC cxx_std_20)
target_link_libraries(gnuradio-mlse PUBLIC gnuradio::gnuradio-runtime
  PRIVATE hwy::hwy PkgConfig::fftw ${fftw_threads} ${fftwf_threads})
