#!/bin/sh
# The checks of this folder see the faults that they are there for.
. tests/hosts/lib.sh
begin checkers

cat >planted.c <<'END'
void outside(char *);
#define FRAME(bytes) char buffer[bytes]; outside(buffer)
__attribute__((noinline)) void inner(void) { FRAME(300); }
void nested(void) { FRAME(300); inner(); outside(buffer); }
void tail(void) { volatile char kept[300]; kept[0] = 0; outside(0); kept[299] = kept[0]; inner(); }
void loops(int n) { FRAME(8); if (n) loops(n - 1); outside(buffer); }
void varies(int n) { FRAME(n); }
END

sums_the_stack() {
  "$@" -O2 -fno-pic -fomit-frame-pointer -fasynchronous-unwind-tables -S planted.c
  prints ' 3[0-9][0-9] bytes' python3 "$hosts/stack.py" planted.s 0 512 inner tail
  refuses ' 6[0-9][0-9] bytes' python3 "$hosts/stack.py" planted.s 0 512 inner nested
  refuses recursion python3 "$hosts/stack.py" planted.s 0 512 loops
  refuses 'not fixed' python3 "$hosts/stack.py" planted.s 0 512 varies
}

finds_an_outside_symbol() {
  gcc -fno-pic -c planted.c
  needs_only planted.o outside
  if (needs_only planted.o other); then die "it let the symbol pass"; fi
}

finds_global_state() {
  for variable in 'int zeroed;' 'int set = 1;'; do
    echo "$variable" | gcc -xc -c - -o state.o
    refuses '^4 bytes of global state' has_no_state state.o
  done
}

for cc in gcc "gcc -m32" riscv64-linux-gnu-gcc aarch64-linux-gnu-gcc clang "clang -m32" \
  "clang --target=riscv64-elf" "clang --target=aarch64-elf"; do
  check "the stack, with $cc" sums_the_stack $cc
done
check "outside symbols" finds_an_outside_symbol
check "global state" finds_global_state
finish
