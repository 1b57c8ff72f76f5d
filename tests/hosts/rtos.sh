#!/bin/sh
# rtos.sh lk|nuttx: builds that drop-in, and runs it against a stand-in on the native machine.
. tests/hosts/lib.sh
begin "$1"
host=$1

# quarry.h is out of the drop-in's reach: it must need nothing but its host's headers.
build() {
  make -s -f "$root/abstract-machine/am.mk" image ARCH=native AM_BUILD="$work" \
    AM_SRCS="$dist/$host/quarry_heap.c $hosts/$host/test.c" \
    AM_CFLAGS="-O0 -I$hosts/$host -I$root/harness $*"
}

# boot CPUS [ARGS]
boot() {
  ARCH=native smp=$1 mem=260M mainargs=${2-} "$root/abstract-machine/run.sh" run kernel.elf
}

# passes CPUS FLAG...
passes() {
  cpus=$1
  shift
  build "$@"
  prints '^PASS' boot "$cpus"
  shows '^ *4096 '
  sed -n '/^figure: /p' printed
  refuses NOT_LIVE boot 1 twice
}

blames_main() {
  refuses NOT_LIVE boot 1 twice
  prints '^main$' addr2line -fe kernel.elf $(sed -n 's/.*allocated by \(0x[0-9a-f]*\).*/\1/p' printed)
}

case $host in
lk)
  check "lk on 4 CPUs" passes 4 -DSMP_MAX_CPUS=4 -DPAGE_KB=4
  check "lk on one CPU with 64 KB pages" passes 1 -DSMP_MAX_CPUS=1 -DPAGE_KB=64
  ;;
nuttx)
  check "nuttx on 4 CPUs" passes 4 -DCONFIG_SMP
  check "nuttx on one CPU, for debugging" passes 1 -DQUARRY_DEBUG=1
  check "nuttx names the caller of its heap" blames_main
  check "nuttx names a setting that it lacks" \
    refuses 'Quarry needs .*BACKTRACE=-1' build -fsyntax-only -DCONFIG_MM_BACKTRACE=0
  ;;
*) die "no such host: $host" ;;
esac
finish
