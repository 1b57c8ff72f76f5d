#!/bin/sh
# quarry.c and the Linux back end compile under Kbuild's restrictions, with no Linux source at hand.
. tests/hosts/lib.sh
begin kbuild
install=$root/ports/linux/install.sh

# No header of the compiler's or the C library's, no vector register, and Kbuild's warnings.
compiles() {
  cc=$1
  shift
  for file in slab pages shrinker proc; do
    $cc -std=gnu11 -nostdinc -Itree/include -Itree/mm/quarry/include -I"$hosts/linux" \
      -mcmodel=kernel -mno-red-zone -mgeneral-regs-only -fno-pie -fno-stack-protector \
      -fno-strict-aliasing -fno-delete-null-pointer-checks -Wall -Wextra -Wno-unused-parameter \
      -Wundef -Wvla -Wstrict-prototypes -Wimplicit-fallthrough -Wcast-function-type \
      -Wframe-larger-than=2048 -Werror "$@" -c tree/mm/quarry/$file.c
  done
  # Whatever it calls, Linux must have: nothing of libgcc or libatomic.
  needs_only slab.o $(cat "$hosts/linux/stand_in.h" tree/mm/quarry/heap.h | grep -oE '\w+')
}

installs_once() {
  "$hosts/linux/stand_in.sh" tree
  "$install" tree
  "$install" tree
  cmp "$dist/quarry.c" tree/mm/quarry/quarry.c
  [ "$(cat tree/mm/Makefile tree/mm/Kconfig | grep -c quarry)" = 2 ]
}

check "install.sh adds Quarry to a tree once" installs_once
check "install.sh refuses another folder" refuses "not a Linux 6.1 source tree" "$install" .
check "gcc -O2" compiles gcc -O2
check "clang -Os" compiles clang -Os -Wcomma
finish
