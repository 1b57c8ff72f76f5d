#!/bin/sh
# usage: link.sh CORE_FOLDER OUTPUT
# With QUARRY_PORT_SINGLE_CPU the core must link for processors that have no atomic instruction.
# Without the macro it must not, or these targets would show nothing. Macros that cannot
# work together must be an #error.
set -eu

core=$1 out=$2
passed=0 failed=0
port='quarry_port_cpu quarry_port_irq_save quarry_port_irq_restore quarry_port_panic quarry_port_relax'

# The Cortex-M0 has no instruction to divide, or to multiply or shift 64 bits.
arithmetic='__aeabi_uidiv __aeabi_uidivmod __aeabi_idiv __aeabi_idivmod __aeabi_uldivmod __aeabi_lmul
  __aeabi_llsl __aeabi_llsr'

links() {
  given=$1
  shift
  # shellcheck disable=SC2046,SC2086
  "$@" -std=c11 -ffreestanding -fno-pic -Iinclude -Itests/support -c "$core/quarry.c" -o "$out.o" &&
    ld.lld -e quarry_init $(printf -- '--defsym=%s=quarry_init ' $given) "$out.o" -o "$out.elf"
}

needs_the_macro() {
  links "$@" -Os -Wall -Wextra -Werror -DTEST_SINGLE && ! links "$@" 2>/dev/null
}

is_an_error() {
  gcc "$@" -E -Iinclude -Itests/support "$core/quarry.c" 2>&1 >/dev/null | grep -q '#error'
}

check() {
  name=$1
  shift
  if "$@"; then
    echo "[       OK ] $name"
    passed=$((passed + 1))
  else
    echo "[  FAILED  ] $name"
    failed=$((failed + 1))
  fi
}

check cortex-m0 needs_the_macro "$port $arithmetic" \
  clang -Wcomma --target=thumbv6m-none-eabi -mcpu=cortex-m0
check rv32imc needs_the_macro "$port" riscv64-linux-gnu-gcc -march=rv32imc -mabi=ilp32 -mno-relax
check one-cpu-with-a-fence is_an_error -DTEST_SINGLE -DTEST_FENCE
check host-locks-with-a-fence is_an_error -DQR_HOST_LOCKS=1 -DTEST_FENCE
echo "$passed passed, $failed failed"
[ "$failed" = 0 ]
