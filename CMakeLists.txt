# For add_subdirectory and FetchContent, from the repository or from the distribution. It defines
# the static library quarry::quarry.
cmake_minimum_required(VERSION 3.14)
project(quarry LANGUAGES C)

if(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/src/quarry.c")
  set(source src/quarry.c)
  set(headers "${CMAKE_CURRENT_SOURCE_DIR}/include")
  set(port "${CMAKE_CURRENT_SOURCE_DIR}/ports/posix")
else()
  set(source quarry.c)
  set(headers "${CMAKE_CURRENT_SOURCE_DIR}")
  set(port "${CMAKE_CURRENT_SOURCE_DIR}/posix")
endif()

option(QUARRY_DEBUG "Build Quarry's debug checks" OFF)
if(NOT DEFINED QUARRY_PORT_DIR)
  set(QUARRY_PORT_DIR "" CACHE PATH "The folder of your quarry_port.h; empty for the POSIX port")
endif()
if(QUARRY_PORT_DIR)
  get_filename_component(port "${QUARRY_PORT_DIR}" ABSOLUTE BASE_DIR "${CMAKE_SOURCE_DIR}")
endif()
if(NOT EXISTS "${port}/quarry_port.h")
  message(FATAL_ERROR "QUARRY_PORT_DIR: there is no quarry_port.h in ${port}")
endif()

add_library(quarry STATIC ${source})
add_library(quarry::quarry ALIAS quarry)
target_include_directories(quarry PUBLIC "${headers}" PRIVATE "${port}")
target_compile_features(quarry PRIVATE c_std_11)
target_compile_definitions(quarry PRIVATE $<$<BOOL:${QUARRY_DEBUG}>:QUARRY_DEBUG=1>)
# Or the compiler may turn a loop into a call of memset, which a kernel may lack. In a process, TSan
# would see that call but not the lock around it.
target_compile_options(quarry PRIVATE -ffreestanding)
