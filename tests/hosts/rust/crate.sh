#!/bin/sh
# The crate in a process, at each level but the fence; its linters; and what must not compile.
. tests/hosts/rust/lib.sh
begin_rust crate

is_formatted() {
  rustfmt --edition 2024 --check "$crate"/*.rs "$example"/src/*.rs "$tests"/*.rs
}

# lints FOLDER FLAG...
lints() {
  cd "$1"
  shift
  cargo clippy --quiet "$@" -- -D warnings
}

is_documented() {
  cd "$crate"
  RUSTDOCFLAGS='-D warnings' cargo doc --quiet --no-deps
}

# passes FOLDER FLAG...
passes() {
  cd "$1"
  shift
  prints '^test result: ok\. [1-9]' cargo test --quiet "$@"
  sed -n 's/^test result: ok\. \([0-9]*\).*/figure: \1 tests/p' "$work/printed"
}

passes_from_dist() {
  cp -r "$dist/rust" quarry
  cp -r "$tests" tests
  depend_on 'path = "../quarry"' tests/Cargo.toml
  passes tests --features single-cpu -- --test-threads=1
}

has_quarrys_version() {
  version=$(awk '$2 == "QUARRY_VERSION" { print int($3 / 10000) "." int($3 / 100) % 100 "." $3 % 100 }' \
    "$dist/quarry.h")
  grep -Fx "version = \"$version\"" "$crate/Cargo.toml"
}

# agrees SYS.RS QUARRY.H
agrees() {
  python3 "$tests/bindings.py" "$1" "$2" >bindings.c && gcc -fsyntax-only $(warnings_of gcc) bindings.c
}

# notices EDIT PATTERN: that change to the header is found.
notices() {
  sed "$1" "$dist/quarry.h" >planted.h
  refuses "$2" agrees "$crate/sys.rs" planted.h
}

notices_changes() {
  notices 's/^  bool wipe;/& bool more;/' 'missing initializer for field .*more'
  notices 's/^  unsigned cpus; /  int cpus;/' 'cpus differs'
  notices 's/QUARRY_TRY = 4/QUARRY_TRY = 32/' 'QUARRY_TRY differs'
  notices 's/heap, uint64_t n)/heap, unsigned n)/' 'quarry_fail_nth differs'
  notices 's/^size_t quarry_trim(/void quarry_new(void); &/' 'quarry_new is missing'
}

# compiles FILE: against the crate with `unique-cpus`, as far as the types and the borrows.
compiles() {
  [ -f libquarry.rmeta ] || rustc --edition 2024 --crate-type lib --emit metadata \
    --crate-name quarry --cfg 'feature="unique-cpus"' "$crate/lib.rs"
  rustc --edition 2024 --crate-type lib --emit metadata --extern quarry=libquarry.rmeta \
    --error-format short -A unused "$1"
}

refuses_unsound_code() {
  refuses error compiles "$tests/refused.rs"
  sed -n 's/^.*refused\.rs:\([0-9]*\):[0-9]*: error\[\(E[0-9]*\)\].*/\1 \2/p' printed | sort -nu >got
  awk '/\/\/ E[0-9]+$/ { print NR, $NF }' "$tests/refused.rs" | diff - got

  echo 'use quarry::*; static H: Heap = Heap::new();
    static C: Cache<[u8; 2 << 20]> = Cache::new(&H, "");' >huge.rs
  refuses 'up to 1 MiB' compiles huge.rs
}

refuses_two_levels() {
  cd "$crate"
  refuses 'single-cpu. goes with neither' cargo check --features single-cpu,fence
}

page_compiles() {
  echo '#![no_std]
    mod arch { pub fn cpu() -> u32 { 0 } pub fn mask() -> usize { 0 } pub fn unmask(_: usize) {} }
    struct Inode(u64);' >page.rs
  awk '/^```/ { on = $0 == "```rust"; next } on' "$root/docs/rust.md" | tee -a page.rs | grep -q Heap
  compiles page.rs
}

check "rustfmt" is_formatted
check "clippy, with the tests" lints "$tests" --tests --features unique-cpus,debug
check "clippy" lints "$crate"
check "clippy, for one CPU" lints "$crate" --features single-cpu
check "rustdoc" is_documented
check "CPUs that share numbers" passes "$tests"
check "unique CPUs, for debugging" passes "$tests" --features unique-cpus,debug
check "one CPU, from make dist" passes_from_dist
check "the version" has_quarrys_version
check "sys.rs agrees with quarry.h" agrees "$crate/sys.rs" "$dist/quarry.h"
check "a change to quarry.h is noticed" notices_changes
check "unsound code is refused" refuses_unsound_code
check "two levels are refused" refuses_two_levels
check "docs/rust.md compiles" page_compiles
finish
