# Quarry with a port of one's own. Set one of QUARRY_FOLDER, QUARRY_GIT and QUARRY_TARBALL.
cmake_minimum_required(VERSION 3.14)
project(kernel LANGUAGES C)
include(FetchContent)

set(QUARRY_PORT_DIR ${CMAKE_CURRENT_SOURCE_DIR}/../first)

if(QUARRY_FOLDER)
  add_subdirectory(${QUARRY_FOLDER} quarry)
elseif(QUARRY_GIT)
  FetchContent_Declare(quarry GIT_REPOSITORY ${QUARRY_GIT} GIT_TAG main)
  FetchContent_MakeAvailable(quarry)
else()
  FetchContent_Declare(quarry URL ${QUARRY_TARBALL})
  FetchContent_MakeAvailable(quarry)
endif()

add_executable(example main.c)
target_link_libraries(example PRIVATE quarry::quarry)
