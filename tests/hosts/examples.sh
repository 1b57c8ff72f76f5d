#!/bin/sh
# Boots the porting guide's kernels, and holds the code that the pages quote to its files.
. tests/hosts/lib.sh
begin examples

# boots EXAMPLE PATTERN SETTING...
boots() {
  example=$1 pattern=$2
  shift 2
  prints "$pattern" make -s -C "$root/examples" run EXAMPLE="$example" AM_BUILD="$work/$arch" \
    ARCH=$arch AM_LIMIT=60 "$@"
  sed 's/^/figure: /' printed
}

arch=x86_64-qemu
check first boots first '^hello from 0x'
check interrupts boots interrupts '^4 CPUs and their handlers'
check fence boots fence '^4 CPUs and their handlers'
check cow boots cow '^4 CPUs wrote'
check memory_map boots memory_map '^40[0-9][0-9] MiB .* 10[0-9][0-9] MiB above 4 GiB'
arch=riscv64-qemu
check "fence on RISC-V" boots fence '^4 CPUs and their handlers'

for page in porting xv6 install; do
  check "docs/$page.md quotes its examples" python3 "$hosts/quotes.py" "$root" "docs/$page.md"
done
finish
