#!/bin/sh
# usage: coverage.sh BUILD CORE LINES BRANCHES
# Adds up the profiles in a build's folder, and fails under either percentage.
set -eu

build=$1 core=$2

cover() {
  llvm-cov "$@" -instr-profile "$build/profile" -ignore-filename-regex '/inspect(or)?\.h' "$build/unit" "$core"
}

llvm-profdata merge -o "$build/profile" "$build"/*.profraw
cover show -show-branches=count >"$build/coverage.txt"
cover report -show-region-summary=false >"$build/summary.txt"

# This build compiles assertions out, yet llvm-cov counts both ways of each && and || inside them.
unbuilt=$(cover show -show-branches=count -show-expansions | awk '
  /^ *[0-9]+\|/ { in_assertion = /qr_assert\(/ }
  in_assertion && /Branch .*\[True: 0, False: 0\]/ { count += 2 }
  END { print count + 0 }')

awk -v build="$build" -v unbuilt="$unbuilt" -v least_lines="$3" -v least_branches="$4" '
  function share(what, all, missed, least) {
    printf "%s: %d of %d %s, %.1f%%\n", build, all - missed, all, what, 100 - 100 * missed / all
    if (100 * (all - missed) >= least * all) return 1
    printf "that is under %d%%; see %s/coverage.txt\n", least, build
  }
  $1 == "TOTAL" {
    met = share("lines", $5, $6, least_lines)
    met += share("branches", $8 - unbuilt, $9 - unbuilt, least_branches)
  }
  END { exit met != 2 }' "$build/summary.txt"
