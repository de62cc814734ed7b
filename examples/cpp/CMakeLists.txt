cmake_minimum_required(VERSION 3.22)
project(equalize LANGUAGES CXX)

find_package(mlse-kernels 0.2 REQUIRED)

add_executable(equalize equalize.cc)
target_link_libraries(equalize PRIVATE gnuradio::mlse-kernels)
