# With no QUARRY_PORT_DIR, Quarry is built for a POSIX process.
cmake_minimum_required(VERSION 3.14)
project(unit_test LANGUAGES C)
find_package(Threads REQUIRED)

add_subdirectory(${QUARRY_FOLDER} quarry)
add_executable(example threads.c)
target_link_libraries(example PRIVATE quarry::quarry Threads::Threads)
