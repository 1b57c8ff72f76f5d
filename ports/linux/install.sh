#!/bin/sh
# install.sh TREE: adds Quarry to a Linux source tree, as the option CONFIG_QUARRY.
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
number() { grep -sxE -m 1 "$1 = [0-9]+" -- "$tree/Makefile" | cut -d ' ' -f 3; }
version=$(number VERSION).$(number PATCHLEVEL)
case $version in .* | *.) fail "$tree is not a Linux source tree" ;; esac
known=$(cd "$port" && echo linux-*.c | sed 's/linux-//g; s/\.c//g')
[ -f "$port/linux-$version.c" ] || fail "$tree is Linux $version; Quarry knows only: $known"
[ -f "$tree/mm/Makefile" ] && [ -f "$tree/mm/slab_common.c" ] ||
  fail "$tree has no source of mm/: is it a package of headers?"
[ -f "$dist/quarry.c" ] || fail "build/dist/quarry.c is missing: run 'make dist'"

# A file that has not changed keeps its date, so Kbuild does not compile it again.
copy() { install -CD -m 644 -t "$@"; }
copy "$tree/mm/quarry" "$port"/*.[ch] "$port"/K* "$port/mm.mk" "$dist"/quarry.[ch]
copy "$tree/mm/quarry/include" "$port"/include/*

append() { grep -qxF "$1" -- "$tree/$2" || printf '\n%s\n' "$1" >>"$tree/$2"; }
append 'source "mm/quarry/Kconfig"' mm/Kconfig
append 'include $(srctree)/mm/quarry/mm.mk' mm/Makefile
