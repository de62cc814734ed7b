cmake_minimum_required(VERSION 3.22)
project(equalize LANGUAGES C CXX) # GNU Radio's package needs C.

find_package(gnuradio-mlse 0.1 REQUIRED)

add_executable(equalize equalize.cc)
target_link_libraries(equalize PRIVATE gnuradio::gnuradio-mlse)
