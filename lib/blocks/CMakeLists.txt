# The library that is installed: the kernels and their GNU Radio adapters.
file(GLOB block_sources CONFIGURE_DEPENDS *.cc)

if(SKBUILD) # A wheel holds one self-contained extension.
  add_library(gnuradio-mlse STATIC ${block_sources})
  target_link_libraries(gnuradio-mlse PRIVATE mlse-kernels)
else()
  add_library(gnuradio-mlse SHARED ${block_sources} $<TARGET_OBJECTS:mlse-kernels>)
  # A minor release may add a field to a configuration. Programs then need a rebuild, and no edit.
  set(exports ${PROJECT_SOURCE_DIR}/lib/exports.map)
  set_target_properties(gnuradio-mlse PROPERTIES VERSION ${PROJECT_VERSION}
    SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR} LINK_DEPENDS ${exports})
  target_link_options(gnuradio-mlse PRIVATE LINKER:--version-script=${exports})
  install(TARGETS gnuradio-mlse EXPORT gnuradio-mlseTargets
    INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ TYPE INCLUDE)
endif()
target_include_directories(gnuradio-mlse PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_compile_features(gnuradio-mlse PUBLIC cxx_std_20)
target_link_libraries(gnuradio-mlse PUBLIC gnuradio::gnuradio-runtime
  PRIVATE hwy::hwy PkgConfig::fftw ${fftw_threads} ${fftwf_threads})
