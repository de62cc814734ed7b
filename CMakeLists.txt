cmake_minimum_required(VERSION 3.22)
project(gr-mlse VERSION 0.2.0 LANGUAGES C CXX)

option(MLSE_WERROR "Treat compiler warnings as errors" OFF)
option(MLSE_KERNELS_ONLY "Build and install only the kernels, with no GNU Radio or Python" OFF)
set(MLSE_DISABLED_TARGETS "" CACHE STRING "More Highway targets to leave out, as in HWY_AVX3|HWY_SSE4")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

find_package(hwy 1.0 CONFIG REQUIRED)
find_package(Eigen3 CONFIG REQUIRED)
find_package(nlohmann_json 3.9 CONFIG REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(fftw REQUIRED IMPORTED_TARGET fftw3 fftw3f)
find_library(fftw_threads fftw3_threads HINTS ${fftw_LIBRARY_DIRS} REQUIRED)
find_library(fftwf_threads fftw3f_threads HINTS ${fftw_LIBRARY_DIRS} REQUIRED)

add_compile_options(-Wall -Wextra -Wno-psabi $<$<BOOL:${MLSE_WERROR}>:-Werror>)

add_subdirectory(lib)
add_subdirectory(tests/kernels EXCLUDE_FROM_ALL)
if(MLSE_KERNELS_ONLY)
  return()
endif()

# These two stop GNU Radio's package from looking for an interpreter and for Boost.Test.
set(ENABLE_PYTHON OFF)
set(ENABLE_TESTING OFF)
find_package(Gnuradio 3.10 REQUIRED)

# The extension loads only into GNU Radio's interpreter, and only if built with its pybind11.
get_target_property(gr_includes gnuradio::gnuradio-pmt INTERFACE_INCLUDE_DIRECTORIES)
list(GET gr_includes 0 gr_include)
cmake_path(GET gr_include PARENT_PATH gr_prefix)
find_program(Python_EXECUTABLE python3 HINTS ${gr_prefix}/bin)
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED HINTS ${gr_prefix} NO_SYSTEM_ENVIRONMENT_PATH)

add_subdirectory(lib/blocks)
add_subdirectory(python)
if(NOT SKBUILD)
  include(cmake/packaging.cmake)
endif()
