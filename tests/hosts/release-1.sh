#!/bin/sh
# What was written against release 1 still works. release-1/ holds its examples and its POSIX port,
# its make targets and dist files, and a program that pins its documented defaults.
# Never edit that folder: if a check fails, mend Quarry. dropins.sh runs the xv6 example.
. tests/hosts/lib.sh
begin release-1

frozen=$hosts/release-1

is_unedited() {
  (cd "$frozen" && find . -type f | LC_ALL=C sort | xargs sha256sum) | diff "$frozen.sha256" -
}

has_the_dist_files() {
  while read -r file; do [ -s "$dist/$file" ] || die "no $file"; done <"$frozen/dist.txt"
}

# Each line of targets.txt is a target, and words that its entry in `make help` must still have.
has_the_targets() {
  make -s -C "$root" help | awk '/^[^ ]/ { print "" } { printf "%s", $0 }' >help
  make -s -C "$root" -p help >rules
  while read -r target words; do
    prints . grep "^$target " help
    for word in $words; do shows "[^A-Za-z_]$word"; done
    grep -q "^$target:" rules || die "no rule for $target"
  done <"$frozen/targets.txt"
}

keeps_the_defaults() {
  gcc -std=c11 -O1 -g -Wall -Wextra -Werror "$@" -I"$dist" -I"$frozen/defaults" \
    "$frozen"/defaults/*.c "$dist/quarry.c" -o program
  prints '^ok$' ./program
}

# Twelve threads with two caches, in a port that says nothing of how it numbers them.
shares_cpu_numbers() {
  gcc -O1 -g -fsanitize=thread -I"$dist" -I"$frozen/ports/posix" examples/unit_test/threads.c \
    "$dist/quarry.c" -o program
  prints '^ok$' setarch -R ./program
}

# boots EXAMPLE PATTERN [SETTING]
boots() {
  prints "$2" make -s -C examples run EXAMPLE="$1" AM_LIMIT=60 ${3-}
}

# cmakes EXAMPLE PATTERN
cmakes() {
  cmake -S "examples/$1" -B "$1" -DQUARRY_FOLDER="$dist"
  cmake --build "$1"
  prints "$2" "$1/example"
}

# The examples' Makefile finds these beside its folder.
cp -R "$frozen/examples" . && mkdir build && ln -s "$dist" build && ln -s "$root/abstract-machine" .

check "the folder is unedited" is_unedited
check "the dist files" has_the_dist_files
check "the make targets" has_the_targets
check "the defaults" keeps_the_defaults
check "the defaults, with a fence, in 32 bits" keeps_the_defaults -DFENCED -m32
check "the defaults, in the debug build" keeps_the_defaults -DQUARRY_DEBUG=1
check "threads that share CPU numbers" shares_cpu_numbers
check first boots first '^hello from 0x'
check interrupts boots interrupts '^4 CPUs and their handlers'
check fence boots fence '^4 CPUs and their handlers' ARCH=riscv64-qemu
check cow boots cow '^4 CPUs wrote'
check memory_map boots memory_map '^40[0-9][0-9] MiB .* 10[0-9][0-9] MiB above 4 GiB'
check cmake cmakes cmake '^kernel panic: .*NOT_LIVE'
check unit_test cmakes unit_test '^ok$'
finish
