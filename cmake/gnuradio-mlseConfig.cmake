# find_package(gnuradio-mlse) gives the target gnuradio::gnuradio-mlse.
include(CMakeFindDependencyMacro)

# Unless the caller wants them, spare it GNU Radio's search for Python and Boost.Test.
foreach(_mlse_part IN ITEMS ENABLE_PYTHON ENABLE_TESTING)
  if(NOT DEFINED ${_mlse_part})
    set(${_mlse_part} OFF)
    list(APPEND _mlse_borrowed ${_mlse_part})
  endif()
endforeach()
find_dependency(Gnuradio 3.10)
foreach(_mlse_part IN LISTS _mlse_borrowed)
  unset(${_mlse_part})
endforeach()
unset(_mlse_borrowed)

include(${CMAKE_CURRENT_LIST_DIR}/gnuradio-mlseTargets.cmake)
