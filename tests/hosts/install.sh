#!/bin/sh
# Installs Quarry and builds with it as its users do: from a fresh clone, and from a tarball.
. tests/hosts/lib.sh
begin install

threads=$root/examples/unit_test/threads.c
odd="$work/it's a \$(prefix) #1"

# The clone is of the files as they are now, whether or not they are committed.
publishes() {
  git init -q -b main origin
  git -C origin --work-tree="$root" add -A
  git -C origin -c user.name=test -c user.email=test@localhost commit -q -m snapshot
  git clone -q origin clone
  tar -czf quarry.tar.gz -C "$root/build" dist
  tar -xzf quarry.tar.gz
}

has_every_file() {
  diff -r -x Makefile -x install.sh "$dist" "$1/share/quarry"
  for file in quarry.h quarry_libc.h; do cmp "$dist/$file" "$1/include/$file"; done
  [ -s "$1/lib/libquarry.a" ]
  [ -s "$1/lib/pkgconfig/quarry.pc" ]
}

# links PREFIX COMPILER...: pkg-config's output is quoted for the shell, but for its "$" and "()".
links() {
  flags=$(PKG_CONFIG_PATH=$1/lib/pkgconfig pkg-config --cflags --libs quarry)
  shift
  printf '%s\n' "$flags" | xargs "$@" $(warnings_of "$1") -Wpedantic -o program
}

# installs SOURCE PREFIX SETTING...
installs() {
  source=$1 prefix=$2
  shift 2
  make -C "$source" install PREFIX="$prefix" "$@"
  has_every_file "$prefix"
  links "$prefix" gcc "$threads"
  prints '^ok$' ./program
}

stages() {
  make -C dist install DESTDIR="$work/stage" PREFIX=/opt/quarry CFLAGS=-O0
  has_every_file stage/opt/quarry
  prints '^prefix=/opt/quarry$' cat stage/opt/quarry/lib/pkgconfig/quarry.pc
}

serves_cxx() {
  for compiler in "g++ -std=c++11" "clang++ -std=c++20"; do
    links "$work/prefix" $compiler "$hosts/header.cc"
    prints '^NOT_LIVE$' ./program
  done
}

has_no_race() {
  gcc -O1 -g1 -fsanitize=thread -I"$dist" -I"$dist/posix" "$threads" "$dist/quarry.c" -o program
  prints '^ok$' setarch -R ./program
}

has_its_version() {
  version=$(PKG_CONFIG_PATH=$work/prefix/lib/pkgconfig pkg-config --modversion quarry)
  number=$(echo "$version" | awk -F. '{ print 10000 * $1 + 100 * $2 + $3 }')
  grep "^#define QUARRY_VERSION $number\b" "$dist/quarry.h"
}

# timeout ends the whole process group, and so a child that hangs.
survives_forks() {
  links "$work/prefix" gcc "$hosts/posix.c"
  prints '^ok$' timeout 60 ./program fork
}

# The library itself is not instrumented. TSan would see its calls of memset, but not their locks.
serves_tsan() {
  links "$work/prefix" "$1" -g -fsanitize=thread "$hosts/posix.c"
  prints '^ok$' setarch -R ./program reuse
  refuses 'data race' setarch -R ./program race
  links "$work/prefix" "$1" -g -fsanitize=thread "$threads"
  prints '^ok$' setarch -R ./program
  if nm -u prefix/lib/libquarry.a | grep ' mem'; then die "the library calls these"; fi
}

# Only the user's program is instrumented, here too.
cmake_serves_tsan() {
  mkdir user
  cat >user/CMakeLists.txt <<END
cmake_minimum_required(VERSION 3.14)
project(user LANGUAGES C)
add_subdirectory("$work/dist" quarry)
add_executable(program "$hosts/posix.c")
target_compile_options(program PRIVATE -fsanitize=thread)
target_link_libraries(program PRIVATE quarry::quarry -fsanitize=thread)
END
  cmake -S user -B user/build
  cmake --build user/build
  prints '^ok$' setarch -R user/build/program reuse
}

# cmakes EXAMPLE PATTERN SETTING
cmakes() {
  rm -rf cmake
  cmake -S "$root/examples/$1" -B cmake -DCMAKE_C_FLAGS='-Wall -Wextra -Werror' "$3"
  cmake --build cmake
  prints "$2" cmake/example
}

check "a repository and a tarball" publishes
check "make install from a clone" installs clone "$work/prefix"
check "make install from a tarball, to an odd path" installs dist "$odd" CC=clang
check "make install with DESTDIR" stages
check "a prefix that cannot be made" refuses quarry.tar.gz \
  make -C dist install PREFIX="$work/quarry.tar.gz/prefix" CFLAGS=-O0
check "the header as C++" serves_cxx
check "more threads than cpus, under TSan" has_no_race
check "quarry.pc has the header's version" has_its_version
check "fork while other threads allocate" survives_forks
for cc in gcc clang; do check "a user's TSan build, with $cc" serves_tsan $cc; done
check "a user's TSan build, with CMake" cmake_serves_tsan
check "prefix= in lower case" refuses 'is spelt PREFIX=' make -C dist install prefix=x DESTDIR=unused

own='^kernel panic: .*NOT_LIVE'
check "add_subdirectory of a clone" cmakes cmake "$own" -DQUARRY_FOLDER="$work/clone"
check "FetchContent of a repository" cmakes cmake "$own" -DQUARRY_GIT="$work/origin"
check "FetchContent of a tarball" cmakes cmake "$own" -DQUARRY_TARBALL="$work/quarry.tar.gz"
check "add_subdirectory of an install, with the POSIX port" \
  cmakes unit_test '^ok$' -DQUARRY_FOLDER="$work/prefix/share/quarry"
check "a port that is not there" refuses 'no quarry_port.h' \
  cmake -S dist -B no-port -DQUARRY_PORT_DIR=nowhere
finish
