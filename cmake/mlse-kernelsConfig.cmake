# find_package(mlse-kernels) gives the target gnuradio::mlse-kernels, which needs no GNU Radio.
include(${CMAKE_CURRENT_LIST_DIR}/mlse-kernelsTargets.cmake)
