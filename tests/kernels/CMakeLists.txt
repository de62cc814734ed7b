# Checks that need no GNU Radio or Python, so that they also run on an emulated processor.
find_package(doctest CONFIG QUIET)
if(NOT doctest_FOUND)
  return()
endif()

file(GLOB check_sources CONFIGURE_DEPENDS *.cc)
add_executable(kernel-checks ${check_sources})
target_include_directories(kernel-checks PRIVATE ${PROJECT_SOURCE_DIR}/include
  ${PROJECT_SOURCE_DIR}/lib)
target_compile_options(kernel-checks PRIVATE $<$<CONFIG:Release>:-O1>)
target_link_libraries(kernel-checks PRIVATE doctest::doctest
  $<TARGET_NAME_IF_EXISTS:gnuradio-mlse> mlse-kernels)
