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

emulates_x2apic() {
  echo quit | timeout 20 qemu-system-x86_64 -cpu qemu64,+x2apic,enforce -S -nodefaults -nic none \
    -display none -monitor stdio >/dev/null 2>&1
}

# Kernels on one port follow each other, so that they share a build of the core.
for arch in riscv64-qemu x86_64-qemu; do
  check "a fence, $arch" boots fence '^4 CPUs and their handlers'
  if [ $arch = x86_64-qemu ] && emulates_x2apic; then
    check "a fence by x2APIC" boots fence 'is an x2APIC' AM_QEMU_FLAGS='-cpu qemu64,+x2apic'
  fi
  check "one CPU, $arch" boots single_cpu '^1 CPUs and their handlers'
  check "before per-CPU data, $arch" boots early_boot '^4 CPUs got their own data'
  check "the only allocator, $arch" boots only_allocator 'processes read twice the RAM' mem=64M
  check "unique CPUs, $arch" boots unique_cpus '^4 CPUs and their handlers'
done
check numa boots numa '^2 nodes got their own blocks back'
check cow boots cow '^4 CPUs wrote'
check objects boots objects '^1000 sockets'
check host_pages boots host_pages '^the heap borrowed 8[01][0-9][0-9] pages'
whole_map='40[0-9][0-9] MiB .* 10[0-9][0-9] MiB above 4 GiB, [01] MiB left out'
check memory_map boots memory_map "^3 entries: $whole_map"
check "a UEFI map" boots memory_map "^300 entries: $whole_map" mainargs=300
check first boots first '^hello from 0x'

readme_program() {
  cc -Wall -Wextra -Werror -I"$dist" -I"$root/examples/hello" "$root/examples/hello/main.c" \
    "$dist/quarry.c" -o hello
  refuses '^quarry: NOT_LIVE at 0x' ./hello
}
check "the README's program" readme_program

for page in README docs/porting docs/xv6 docs/install; do
  check "$page.md quotes its examples" python3 "$hosts/quotes.py" "$root" "$page.md"
done
check "the manual's links lead somewhere" python3 "$hosts/links.py" "$root"
finish
