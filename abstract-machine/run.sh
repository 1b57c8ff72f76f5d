#!/bin/sh
# Runs a program that am.mk built. ARCH and am.mk's settings of a run come from the environment.
#   run.sh check         only checks the settings and the tools
#   run.sh run IMAGE     exits with halt's code, 124 at the time limit, or 125 if it never halted
#   run.sh debug IMAGE   waits for gdb, with no time limit
set -euf

: "${ARCH:=x86_64-qemu}" "${smp:=4}" "${mem:=128M}" "${mainargs:=}"
: "${AM_LIMIT:=120}" "${AM_GDB_PORT:=1234}" "${AM_QEMU_FLAGS:=}"
export smp mem mainargs

fail() {
  printf '%s\n' "$1" >&2
  exit 125
}

# between VALUE LEAST MOST
between() {
  case $1 in '' | 0* | *[!0-9]* | ??????????*) return 1 ;; esac
  [ "$1" -ge "$2" ] && [ "$1" -le "$3" ]
}

need() { "$(dirname "$0")/../tools/setup.sh" need "$1" || exit 125; }

check() {
  between "$smp" 1 8 || fail "smp=$smp is not one of: 1 2 3 4 5 6 7 8"
  case $mem in
  *M) between "${mem%M}" 64 4096 ;;
  *G) between "${mem%G}" 1 4 ;;
  *) false ;;
  esac || fail "mem=$mem is not one of: 64M to 4096M, 1G to 4G"
  between "$AM_LIMIT" 1 999999999 || fail "AM_LIMIT=$AM_LIMIT is not a number of seconds"
  between "$AM_GDB_PORT" 1 65535 || fail "AM_GDB_PORT=$AM_GDB_PORT is not one of: 1 to 65535"
  [ "$(printf %s "$mainargs" | wc -c)" -le 1023 ] || fail "mainargs is longer than 1023 bytes"
  case $ARCH in
  x86_64-qemu) need qemu-system-x86 ;;
  riscv64-qemu) need qemu-system-misc ;;
  native) ;;
  *) fail "ARCH=$ARCH is not one of: x86_64-qemu riscv64-qemu native" ;;
  esac
}

# The machine stays in this process group, and ends when this script is told to. A limit of 0 is none.
limited() {
  status=0
  trap 'kill $! 2>/dev/null; wait; exit 130' INT TERM HUP
  timeout --foreground -k 5 "$AM_LIMIT" "$@" </dev/null &
  wait $! || status=$?
  [ $status != 124 ] || { echo "hang: no halt within $AM_LIMIT s" >&2; exit 124; }
}

# The sanitizers of gcc 12 and clang 14 cannot start under newer kernels' address randomisation.
native() {
  if setarch -R true 2>/dev/null; then limited setarch -R "$image"; else limited "$image"; fi
  exit $status
}

# The guest makes QEMU exit with 2 * code + 3, which QEMU never does by itself.
qemu() {
  case $ARCH in
  x86_64-qemu) set -- qemu-system-x86_64 -machine pc -smp "$smp,sockets=$smp" -serial stdio \
    -device isa-debug-exit,iobase=0xf4,iosize=4 "$@" ;;
  riscv64-qemu) set -- qemu-system-riscv64 -machine virt -smp "$smp" -serial null \
    -chardev stdio,id=console -device pci-serial,chardev=console,addr=1 "$@" ;;
  esac
  limited "$@" -m "$mem" -nodefaults -display none -no-reboot -kernel "$image" \
    -append "$mainargs" $AM_QEMU_FLAGS
  [ $status -lt 3 ] || [ $((status % 2)) = 0 ] || exit $(((status - 3) / 2))
  fail "the machine stopped without a halt: it was reset, or QEMU failed (status $status)"
}

debug() {
  [ "$ARCH" != native ] || fail "debug needs one of: ARCH=x86_64-qemu ARCH=riscv64-qemu.
Natively, run: gdb $image"
  echo "Stopped. Attach with: gdb-multiarch $image -ex 'target remote 127.0.0.1:$AM_GDB_PORT'"
  AM_LIMIT=0
  qemu -S -gdb "tcp:127.0.0.1:$AM_GDB_PORT"
}

image=${2-}
case $image in */*) ;; *) image=./$image ;; esac
case ${1-}:$# in
check:1) check ;;
run:2 | debug:2)
  check
  [ -f "$image" ] || fail "$image: no such image"
  if [ "$1" = debug ]; then debug; elif [ "$ARCH" = native ]; then native; else qemu; fi
  ;;
*) fail "usage: $0 check | run IMAGE | debug IMAGE" ;;
esac
