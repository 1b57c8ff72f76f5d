#!/bin/sh
# The documented defaults and the header's layout, which kernels rely on. defaults/ is one program
# that sees only the dist files.
. tests/hosts/lib.sh
begin defaults

keeps_the_defaults() {
  gcc -std=c11 -O1 -g1 -Wall -Wextra -Werror "$@" -I"$dist" -I"$hosts/defaults" \
    "$hosts"/defaults/*.c "$dist/quarry.c" -o program
  prints '^ok$' ./program
}

check "the defaults" keeps_the_defaults
check "the defaults, with a fence, in 32 bits" keeps_the_defaults -DFENCED -m32
check "the defaults, in the debug build" keeps_the_defaults -DQUARRY_DEBUG=1
finish
