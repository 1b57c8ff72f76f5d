#!/bin/sh
# matrix.sh COMPILER TARGET: quarry.c builds without warnings, outside symbols or global state,
# and is small.
. tests/hosts/lib.sh
begin "matrix-$1-$2"

SIZE_LIMIT=49152 STACK_LIMIT=512

# With small data, clang puts its 64-bit constants in .sdata, where they would look like state.
case $1-$2 in
gcc-x86_64) cc="gcc" ;;
gcc-i386) cc="gcc -m32 -march=i386" ;;
gcc-rv64) cc="riscv64-linux-gnu-gcc" ;;
gcc-rv32) cc="riscv64-linux-gnu-gcc -march=rv32imac -mabi=ilp32" ;;
gcc-aarch64) cc="aarch64-linux-gnu-gcc" ;;
clang-x86_64) cc="clang --target=x86_64-elf" ;;
clang-i386) cc="clang --target=i686-elf" ;;
clang-rv64) cc="clang --target=riscv64-elf -march=rv64gc -msmall-data-limit=0" ;;
clang-rv32) cc="clang --target=riscv32-elf -march=rv32imac" ;;
clang-aarch64) cc="clang --target=aarch64-linux-gnu" ;;
*) die "no such pair: $1 $2" ;;
esac

# What a call itself pushes, and the flags without which a frame would not show whole.
case $2 in
x86_64) pushed=8 frames=-mno-red-zone ;;
i386) pushed=4 frames= ;;
*) pushed=0 frames= ;;
esac

port="quarry_port_cpu quarry_port_irq_save quarry_port_irq_restore quarry_port_panic
  quarry_port_fence quarry_port_relax"

# Only the compiler's own headers are in reach.
builds() {
  $cc -std=c11 -ffreestanding -nostdinc -isystem "$($cc -print-file-name=include)" -fno-pic \
    -Wall -Wextra -Wpedantic -Werror -I"$hosts/bare" $frames -fomit-frame-pointer \
    -fasynchronous-unwind-tables "$@" -S "$dist/quarry.c" -o quarry.s
  $cc -c quarry.s
  needs_only quarry.o $port
  has_no_state quarry.o
}

builds_small() {
  builds "$@"
  size=$(size_of quarry.o)
  [ "$size" -lt $SIZE_LIMIT ] || die "$size bytes of code and data"
  echo "figure: $size bytes"
}

builds_shallow() {
  builds_small "$@"
  python3 "$hosts/stack.py" quarry.s $pushed $STACK_LIMIT quarry_alloc quarry_alloc_with quarry_free
}

for guard in LOCKED FENCED; do
  check "$1 $2 -O0 $guard" builds -O0 -D$guard
  check "$1 $2 -Os $guard" builds_small -Os -D$guard
  check "$1 $2 -O2 $guard" builds_shallow -O2 -D$guard
done
check "$1 $2 -Os debug" builds -Os -DFENCED -DQUARRY_DEBUG=1
finish
