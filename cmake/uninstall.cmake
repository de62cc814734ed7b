# Removes what the last install wrote. Its folders go too: Python would import an empty one.
file(STRINGS ${MANIFEST} files)
foreach(file IN LISTS files)
  message(STATUS "Removing $ENV{DESTDIR}${file}")
  file(REMOVE $ENV{DESTDIR}${file})
  if(file MATCHES "^(.*/(gnuradio/mlse|examples/mlse|cmake/gnuradio-mlse|cmake/mlse-kernels|doc/gr-mlse))/")
    file(REMOVE_RECURSE $ENV{DESTDIR}${CMAKE_MATCH_1})
  endif()
endforeach()
