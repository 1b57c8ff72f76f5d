#!/bin/sh
# Builds the Unikraft library of make dist, and runs it against a stand-in on the native machine.
. tests/hosts/lib.sh
begin unikraft

# boot CPUS [MISUSE]
boot() {
  ARCH=native smp=$1 mem=64M mainargs=${2-} "$root/abstract-machine/run.sh" run kernel.elf
}

# passes CPUS SETTING...
passes() {
  cpus=$1
  shift
  make -s -f "$hosts/unikraft/Makefile" image AM_BUILD="$work" LIBQUARRY_BASE="$dist/unikraft" "$@"
  prints '^PASS' boot "$cpus"
  shows '^error: quarry: cannot use .*: OVERLAP'
}

names_bad_frees() {
  for misuse in twice realloc; do refuses 'quarry: NOT_LIVE' boot 1 $misuse; done
  refuses 'uk_pfree of 1 pages .* in no live block' boot 1 pages-twice
  for misuse in too-many none askew small; do
    refuses 'uk_pfree .* not pages of the block' boot 1 $misuse
  done
}

statistics="CONFIG_LIBUKALLOC_IFSTATS=y CONFIG_LIBUKALLOC_IFSTATS_GLOBAL=y"

check "unikraft on 4 of 8 CPUs, with statistics" \
  passes 4 CONFIG_UKPLAT_LCPU_MAXCOUNT=8 CONFIG_LIBUKVMEM=y $statistics
check "unikraft names bad frees" names_bad_frees
check "unikraft on 4 of 256 CPUs, which share caches" \
  passes 4 CONFIG_UKPLAT_LCPU_MAXCOUNT=256 CONFIG_LIBUKVMEM=y
check "unikraft on one CPU, for debugging" \
  passes 1 CONFIG_UKPLAT_LCPU_MAXCOUNT=1 CONFIG_LIBQUARRY_DEBUG=y $statistics
check "unikraft's debug build finds an overflow" refuses 'OVERFLOW .* allocated by' boot 1 overflow
finish
