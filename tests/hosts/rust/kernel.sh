#!/bin/sh
# Boots the example, in both builds.
. tests/hosts/rust/lib.sh
begin_rust kernel
image=$CARGO_TARGET_DIR/image/kernel.elf
cd "$example" || exit 2

boot() {
  make -s run mem=64M AM_LIMIT=60 "$@"
}

# runs SETTING...
runs() {
  prints '^4 CPUs, [0-9]+ ticks and [1-9][0-9]* fences left no block live' boot "$@"
  shows '^ +16 .* tick$'
  refuses '^kernel panic: quarry: NOT_LIVE at 0x' boot "$@" mainargs=twice
}

blames_the_kernel_for_leaks() {
  prints 'allocated by' boot DEBUG=1 mainargs=leak
  for site in $(awk 'NF == 3 && $3 ~ /^0x/ { print $3 }' "$work/printed"); do
    addr2line -fiC -e "$image" "$(printf %x $((site - 1)))" | tail -n 2 | head -n 1
  done >"$work/functions"
  cat "$work/functions"
  [ "$(grep -cE '(^|::)leak$' "$work/functions")" = 3 ]
}

has_no_red_zone() {
  objdump -d --no-show-raw-insn "$image" | python3 "$tests/red_zone.py"
}

lints() {
  cargo clippy --quiet --release --features quarry/debug -- -D warnings
}

check "the release build" runs
check "no function has a red zone" has_no_red_zone
check "the debug build" runs DEBUG=1
check "leaks are blamed on the kernel" blames_the_kernel_for_leaks
check "clippy" lints
finish
