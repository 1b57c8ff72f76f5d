#!/bin/sh
# install.sh TREE: adds Quarry to a Linux 6.1 source tree, as the option CONFIG_QUARRY.
# Run `make dist` first. Running it again brings the copy up to date.
set -eu
port=$(dirname "$0")
dist=$port/../../build/dist

fail() {
  printf '%s\n' "$1" >&2
  exit 1
}

[ $# = 1 ] || fail "usage: $0 TREE"
tree=$1
[ "$(grep -cxs -e 'VERSION = 6' -e 'PATCHLEVEL = 1' -- "$tree/Makefile")" = 2 ] ||
  fail "$tree is not a Linux 6.1 source tree"
[ -f "$dist/quarry.c" ] || fail "build/dist/quarry.c is missing: run 'make dist'"

# A file that has not changed keeps its date, so Kbuild does not compile it again.
copy() { install -CD -m 644 -t "$@"; }
copy "$tree/mm/quarry" "$port"/*.[ch] "$port"/K* "$port/mm.mk" "$dist"/quarry.[ch]
copy "$tree/mm/quarry/include" "$port"/include/*

append() { grep -qxF "$1" -- "$tree/$2" || printf '\n%s\n' "$1" >>"$tree/$2"; }
append 'source "mm/quarry/Kconfig"' mm/Kconfig
append 'include $(srctree)/mm/quarry/mm.mk' mm/Makefile
