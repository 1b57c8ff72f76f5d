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
  for file in quarry.c quarry.h course/pmm.c xv6-riscv/kalloc.c xv6-x86/kalloc.c; do
    cmp "$dist/$file" "$1/share/quarry/$file"
  done
  cmp "$dist/quarry.h" "$1/include/quarry.h"
  [ -s "$1/lib/libquarry.a" ]
  [ -s "$1/lib/pkgconfig/quarry.pc" ]
}

# links PREFIX COMPILER...: pkg-config's output is quoted for the shell, but for its "$" and "()".
links() {
  flags=$(PKG_CONFIG_PATH=$1/lib/pkgconfig pkg-config --cflags --libs quarry)
  shift
  printf '%s\n' "$flags" | xargs "$@" -Wall -Wextra -Wpedantic -Werror -o program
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
  gcc -O1 -g -fsanitize=thread -I"$dist" -I"$dist/posix" "$threads" "$dist/quarry.c" -o program
  prints '^ok$' setarch -R ./program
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

own='^kernel panic: .*NOT_LIVE'
check "add_subdirectory of a clone" cmakes cmake "$own" -DQUARRY_FOLDER="$work/clone"
check "FetchContent of a repository" cmakes cmake "$own" -DQUARRY_GIT="$work/origin"
check "FetchContent of a tarball" cmakes cmake "$own" -DQUARRY_TARBALL="$work/quarry.tar.gz"
check "add_subdirectory of an install, with the POSIX port" \
  cmakes unit_test '^ok$' -DQUARRY_FOLDER="$work/prefix/share/quarry"
check "a port that is not there" refuses 'no quarry_port.h' \
  cmake -S dist -B no-port -DQUARRY_PORT_DIR=nowhere
finish
