#!/bin/sh
# matrix.sh COMPILER TARGET: quarry.c builds without warnings, outside symbols or global state,
# and is small. The code around it, in the drop-ins and quarry_libc.h, needs no libc either.
. tests/hosts/lib.sh
begin "matrix-$1-$2"

SIZE_LIMIT=65536 STACK_LIMIT=1024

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
warnings="$(warnings_of $1) -Wpedantic"

# What a call itself pushes, and the flags without which a frame would not show whole.
case $2 in
x86_64) pushed=8 frames=-mno-red-zone ;;
i386) pushed=4 frames= ;;
*) pushed=0 frames= ;;
esac
# Or clang aligns the stack at run time for a local of 8 bytes, and that frame has no fixed size.
[ $1-$2 != clang-i386 ] || frames=-mstack-alignment=8

# As in any kernel for AArch64. The core sees to this itself, but a port has atomics of its own.
[ $2 = aarch64 ] && inline_atomics=-mno-outline-atomics || inline_atomics=

port="quarry_port_cpu quarry_port_irq_save quarry_port_irq_restore quarry_port_panic
  quarry_port_fence quarry_port_relax"

# Only the compiler's own headers are in reach.
compile() {
  $cc -std=c11 -ffreestanding -nostdinc -isystem "$($cc -print-file-name=include)" -fno-pic "$@"
}

builds() {
  compile $warnings -I"$hosts/bare" $frames -fomit-frame-pointer -fasynchronous-unwind-tables \
    "$@" -S "$dist/quarry.c" -o quarry.s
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

# A compiler may call memset or memcpy for a struct's initialiser, at one level and not at the next.
# Without the core a front builds in a moment, so every level can be tried.
# front_needs_only SYMBOLS FLAG...
front_needs_only() {
  symbols="$(grep -oE 'quarry_[a-z_]+\(' "$dist/quarry.h" | tr -d '(') $1"
  shift
  for level in -O0 -O1 -O2 -O3 -Os; do
    echo "at $level"
    compile $level $inline_atomics -I. -I"$dist" "$@" -c -o front.o
    needs_only front.o $symbols
  done
}

printf '#include "%s"\n' quarry.h quarry_port.h >quarry.c
{
  echo '#include "quarry_libc.h"'
  for call in malloc calloc memalign usable_size realloc; do
    echo "void (*kept_$call)(void) = (void (*)(void))quarry_libc_$call;"
  done
} >libc.c

for guard in LOCKED FENCED; do
  check "$1 $2 -O0 $guard" builds -O0 -D$guard
  check "$1 $2 -Os $guard" builds_small -Os -D$guard
  check "$1 $2 -O2 $guard" builds_shallow -O2 -D$guard
done
check "$1 $2 -Os debug" builds -Os -DFENCED -DQUARRY_DEBUG=1

# RISC-V has no instruction that fills or copies, so compilers are quickest to call libc there.
if [ $2 = rv64 ]; then
  for level in -O1 -O3; do check "$1 $2 $level FENCED" builds $level -DFENCED; done
fi

check "$1 $2 quarry_libc.h" front_needs_only "" libc.c
check "$1 $2 the course's front" front_needs_only "$course_has" -I"$root/ports/course" \
  -I"$hosts/course" -I"$root/abstract-machine/include" "$root/ports/course/pmm.c"
case $2 in
i386) xv6=$root/ports/xv6-x86 xv6_has=$xv6_x86_has ;;
*) xv6=$root/ports/xv6-riscv xv6_has=$xv6_riscv_has ;;
esac
check "$1 $2 xv6's front" front_needs_only "$xv6_has" -I"$xv6" -I"$hosts/xv6" "$xv6/kalloc.c"
finish
