#!/bin/sh
# quarry.c and the Linux back end compile under Kbuild's restrictions, with no Linux source at hand.
. tests/hosts/lib.sh
begin kbuild
install=$root/ports/linux/install.sh

# compiles VERSION COMPILER FLAG...: with no header of the compiler's or the C library's, no vector
# register, and Kbuild's warnings.
compiles() {
  version=$1 cc=$2
  shift 2
  for file in "linux-$version" caches heaps release surplus proc; do
    $cc -std=gnu11 -nostdinc -Itree/include -Itree/mm/quarry/include -I"$hosts/linux" \
      -mcmodel=kernel -mno-red-zone -mgeneral-regs-only -fno-pie -fno-stack-protector \
      -fno-strict-aliasing -fno-delete-null-pointer-checks -Wall -Wextra -Wno-unused-parameter \
      -Wundef -Wvla -Wstrict-prototypes -Wimplicit-fallthrough -Wcast-function-type \
      -Wframe-larger-than=2048 -Werror "$@" -c "tree/mm/quarry/$file.c"
  done
  # Whatever it calls, Linux must have: nothing of libgcc or libatomic.
  needs_only "linux-$version.o" \
    $(cat "$hosts/linux/stand_in.h" tree/mm/quarry/heap.h | grep -oE '\w+')
}

installs_once() {
  "$hosts/linux/stand_in.sh" tree "$@"
  "$install" tree
  "$install" tree
  cmp "$dist/quarry.c" tree/mm/quarry/quarry.c
  [ "$(cat tree/mm/Makefile tree/mm/Kconfig | grep -c quarry)" = 2 ]
}

refuses_a_version() {
  "$hosts/linux/stand_in.sh" other 6 10
  refuses 'is Linux 6\.10; Quarry knows only: 6\.1' "$install" other
  [ ! -s other/mm/Makefile ]
}

# objects OPTION...: what mm/Makefile would build, with those options on.
objects() {
  printf 'obj-y := slub.o\ninclude tree/mm/Makefile\nall: ; @echo $(obj-y)\n' |
    make -s -f - srctree=tree $(printf 'CONFIG_%s=y ' "$@")
}

# Each option that the build refuses is one that the page lists, and the other way round.
lists_what_it_excludes() {
  sed -n '/must be off/,/^$/p' "$root/docs/linux.md" | grep -oE '`[A-Z_]+`' | tr -d '`' |
    sort >listed
  sed -n 's/^quarry-excludes .= //p' tree/mm/quarry/mm.mk | tr ' ' '\n' | sort | diff - listed
  for option in $(cat listed); do
    refuses "needs these options off: CONFIG_$option\." objects QUARRY "$option"
  done
}

check "install.sh adds Quarry to 6.1 once" installs_once 6 1
check "install.sh adds Quarry to 6.12 once" installs_once 6 12
check "install.sh refuses another folder" refuses "not a Linux source tree" "$install" .
check "install.sh names a version that it does not know" refuses_a_version
check "Quarry takes SLUB's place" prints '^quarry/$' objects QUARRY
check "SLUB stays without the option" prints '^slub.o$' objects MEMCG
check "an excluded option is named" lists_what_it_excludes
check "6.12, with gcc -O2" compiles 6.12 gcc -O2
check "6.1, with clang -Os" compiles 6.1 clang -Os -Wcomma
finish
