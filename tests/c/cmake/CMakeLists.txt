# A CMake project that builds one example against each of the installed libraries.
cmake_minimum_required(VERSION 3.16)
project(consumer C)

find_package(atomdec 999 QUIET)
if(atomdec_FOUND)
  message(FATAL_ERROR "atomdec ${atomdec_VERSION} passed for version 999")
endif()
find_package(atomdec 0.1 REQUIRED)

add_executable(shared ../../../docs/examples/morlet.c)
target_link_libraries(shared PRIVATE atomdec::atomdec)
add_executable(static ../../../docs/examples/morlet.c)
target_link_libraries(static PRIVATE atomdec::static)
