#!/bin/sh
# dropins.sh HOST: builds a drop-in with its host's flags, and runs it against a stand-in.
. tests/hosts/lib.sh
begin "$1"

am=$root/abstract-machine
course="-std=gnu11 -O2 -Wall -Werror -fno-asynchronous-unwind-tables -fno-builtin
  -fno-stack-protector -U_FORTIFY_SOURCE -fvisibility=hidden"
xv6_riscv="-Wall -Werror -O -fno-omit-frame-pointer -ffreestanding -fno-common -nostdlib
  -fno-stack-protector -fno-pie"
xv6_x86="-fno-pic -static -fno-builtin -fno-strict-aliasing -O2 -Wall -m32 -Werror
  -fno-omit-frame-pointer -fno-stack-protector -fno-pie"
no_libc="-nostdinc -isystem $(gcc -print-file-name=include)"

# The stand-in's own files, unlike the drop-in, are held to the project's warnings.
strict_gcc() {
  gcc $bits -std=c11 -O1 -g -Wall -Wextra -Werror -fno-builtin -fno-pie -no-pie -mno-red-zone \
    -pthread -I"$hosts" -I"$am/include" -I"$dist" "$@"
}

# Linux's asm/ headers serve both widths, but Debian shows them only to the 64-bit one.
build_machine() {
  strict_gcc -r -nostdlib -ffreestanding -DAM_INLINE_HEADER='"../native/inline.h"' \
    -idirafter /usr/include/x86_64-linux-gnu \
    "$am"/native/*.c "$am"/common/*.c "$am/klib/printf.c" -o native.o &&
    strict_gcc -c -ffreestanding -DAM_INLINE_HEADER='"../native/inline.h"' "$hosts/machine.c"
}

link() {
  strict_gcc "$@" machine.o native.o -Wl,--wrap=main,--wrap=cpu_current,--wrap=cte_init,--wrap=iset \
    -o kernel
}

# boot CPUS [ARGS]
boot() {
  smp=$1 mem=96M mainargs=${2-} ./kernel
}

# quarry.h is out of the drop-in's reach: it must need nothing but its host's headers.
build_course() {
  gcc $course $flags -I"$hosts/course" -I"$am/include" "$@" \
    -c "$dist/course/pmm.c"
  needs_only pmm.o $course_has
  [ "$(size_of pmm.o)" -lt 1048576 ]
  link -I"$hosts/course" -I"$root/harness" "$@" pmm.o "$hosts"/course/*.c "$root/harness/checker.c"
}

# The judge can build it for RISC-V, where there is no memset to call.
course_links_for_riscv() {
  riscv64-linux-gnu-gcc $course -O1 -ffreestanding -I"$hosts/course" -I"$am/include" \
    -c "$dist/course/pmm.c" -o rv64.o
  needs_only rv64.o $course_has
}

build_xv6() {
  gcc $flags $no_libc -I"$hosts/xv6" "$@" -c "$dist/$host/kalloc.c"
  needs_only kalloc.o $xv6_has
  gcc $flags $no_libc -I"$hosts/xv6" -I"$dist" -c "$example/pages.c"
  link -I"$hosts/xv6" -I"$example" -DCODE_SIZE="$(size_of kalloc.o)" "$@" \
    kalloc.o pages.o "$hosts"/xv6/*.c
}

for_riscv() {
  riscv64-linux-gnu-gcc $xv6_riscv -mcmodel=medany -mno-relax -I"$hosts/xv6" "$@" \
    "$dist/xv6-riscv/kalloc.c"
}

# The run takes the code's size from an x86 build, so the real one must be no larger. No call may
# take more than a quarter of xv6's stack.
links_for_riscv() {
  for_riscv -c -o rv64.o
  needs_only rv64.o $xv6_has
  [ "$(size_of rv64.o)" -le "$(size_of kalloc.o)" ]
  for_riscv -fomit-frame-pointer -fasynchronous-unwind-tables -S -o rv64.s
  python3 "$hosts/stack.py" rv64.s 0 1024 kinit kalloc kfree kmalloc kmfree kfreemem kreport
}

# The lock lab's `make KCSAN=1` has a run-time library with few of the sanitizer's calls.
links_with_kcsan() {
  for_riscv -DKCSAN -fsanitize=thread -fno-inline -c -o kcsan.o
  needs_only kcsan.o $xv6_has $(printf '__tsan_%s ' init func_entry func_exit \
    read1 read2 read4 read8 read_range write1 write2 write4 write8 write_range atomic_thread_fence)
}

# With a fence the fast paths take no lock, so xv6's would exclude nobody.
refuses_a_fence() {
  refuses '#error.*QR_HOST_LOCKS' for_riscv -DQUARRY_PORT_HAS_FENCE -c -o fenced.o
}

passes() {
  prints PASS boot "$1"
  shows '^ *4096 '
  [ $1 != 1 ] || sed -n '/^figure: /p' printed
}

names_its_callers() {
  refuses NOT_LIVE boot 1 "$1"
  grep -Eo '0x[0-9a-f]+' printed >addresses
  prints '^allocating_site$' addr2line -fe kernel $(cat addresses)
  shows '^freeing_site$'
}

host=$1 bits=-m64 example=$root/examples/xv6
case $host in
course-x86_64) build=build_course flags="-fPIC -mno-sse" ;;
course-native) build=build_course flags=-fpie ;;
course-x86)
  build=build_course bits=-m32
  flags="-m32 -fno-pic -fno-omit-frame-pointer -march=i386 -fcf-protection=none"
  ;;
xv6-riscv) build=build_xv6 flags=$xv6_riscv xv6_has=$xv6_riscv_has ;;
xv6-x86) build=build_xv6 flags=$xv6_x86 bits=-m32 xv6_has=$xv6_x86_has ;;
*) die "no such host: $host" ;;
esac

build_machine || exit 2
check "$host builds" $build
for cpus in 1 2 8; do check "$host on $cpus CPUs" passes $cpus; done
check "$host panics on a double free" refuses NOT_LIVE boot 1 small
[ $host = course-x86_64 ] && check "$host spares the red zone" prints PASS boot 1 storm
[ $host = course-native ] && check "the course's file links for rv64 at -O1" course_links_for_riscv
if [ $host = xv6-riscv ]; then
  check "$host links for rv64" links_for_riscv
  check "$host links with KCSAN" links_with_kcsan
  check "$host refuses a fence" refuses_a_fence
  check "$host builds without junk" $build -DKALLOC_JUNK=0
  check "$host runs without junk" passes 2
fi

if [ $host != course-native ]; then
  check "$host builds for debugging" $build -DQUARRY_DEBUG=1
  check "$host runs for debugging" passes 2
  for size in small large; do check "$host names the callers, $size" names_its_callers $size; done
fi
finish
