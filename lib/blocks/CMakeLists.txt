# The library for flowgraphs: the kernels and their GNU Radio adapters.
file(GLOB block_sources CONFIGURE_DEPENDS *.cc)

if(SKBUILD) # A wheel holds one self-contained extension.
  add_library(gnuradio-mlse STATIC ${block_sources})
  target_link_libraries(gnuradio-mlse PRIVATE mlse-kernels)
  target_include_directories(gnuradio-mlse PUBLIC ${PROJECT_SOURCE_DIR}/include)
else()
  add_installed_library(gnuradio-mlse gnuradio-mlse ${block_sources})
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ TYPE INCLUDE PATTERN kernel EXCLUDE)
endif()
target_link_libraries(gnuradio-mlse PUBLIC gnuradio::gnuradio-runtime)
