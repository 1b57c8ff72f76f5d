#!/bin/sh
# The Debian packages that the project needs.
#   setup.sh install             installs the missing ones of those that `make test` needs
#   setup.sh install PACKAGE...  installs the missing ones of these
#   setup.sh need PACKAGE...     fails, naming what is missing; with QUARRY_SETUP=1, installs it
set -eu

# Each line is a package, by its name in Debian 12, and the command or file that shows it is there.
for_tests() {
  cat <<'END'
gcc gcc
g++ g++
libc6-dev /usr/include/stdio.h
libc6-dev-i386 /usr/lib32/libc.so
lib32gcc-12-dev /usr/lib/gcc/*/*/32/libgcc.a
binutils objdump
clang clang
lld ld.lld
llvm llvm-symbolizer
libclang-rt-14-dev /usr/lib/llvm-*/lib/clang/*/lib/linux/libclang_rt.tsan-*.a
gcc-riscv64-linux-gnu riscv64-linux-gnu-gcc
gcc-aarch64-linux-gnu aarch64-linux-gnu-gcc
qemu-system-x86 qemu-system-x86_64
qemu-system-misc qemu-system-riscv64
python3 python3
git git
cmake cmake
pkg-config pkg-config
libcmocka-dev /usr/include/cmocka.h
zlib1g-dev /usr/include/zlib.h
libtcmalloc-minimal4 /usr/lib/*/libtcmalloc_minimal.so.4
libmimalloc2.0 /usr/lib/*/libmimalloc.so.[23]
libjemalloc2 /usr/lib/*/libjemalloc.so.2
valgrind valgrind
gdb gdb
spin spin
clang-format clang-format
clang-tidy clang-tidy
flake8 flake8
mypy mypy
rustc-web /usr/lib/rustlib/*/lib/libsysroot-*.rlib
cargo-web /usr/bin/cargo
rustfmt-web /usr/bin/rustfmt
rust-web-clippy /usr/bin/cargo-clippy
librust-cc-dev /usr/share/cargo/registry/cc-1*
END
}

# The same for packages that are installed only when a goal asks for them by name.
on_request() {
  cat <<'END'
linux-source-6.1 /usr/src/linux-source-6.1.tar.xz
linux-source-6.12 /usr/src/linux-source-6.12.tar.xz
libssl-dev /usr/include/openssl/ssl.h
xz-utils xz
flex flex
bison bison
bc bc
libelf-dev /usr/include/gelf.h
cpio cpio
END
}

release=$(. /etc/os-release && echo "${UBUNTU_CODENAME:-${VERSION_CODENAME-}}") || release=

# What apt must be asked for, on this release.
local_name() {
  case $release:$1 in
  trixie:lib32gcc-12-dev) echo lib32gcc-14-dev ;;
  noble:lib32gcc-12-dev) echo lib32gcc-13-dev ;;
  jammy:lib32gcc-12-dev) echo lib32gcc-11-dev ;;
  trixie:libclang-rt-14-dev) echo libclang-rt-19-dev ;;
  noble:libclang-rt-14-dev) echo libclang-rt-18-dev ;;
  jammy:libclang-rt-14-dev) echo libclang-common-14-dev ;;
  trixie:libtcmalloc-minimal4 | noble:libtcmalloc-minimal4) echo libtcmalloc-minimal4t64 ;;
  trixie:libmimalloc2.0) echo libmimalloc3 ;;
  trixie:*-web | noble:*-web | jammy:*-web) echo "${1%-web}" ;;
  trixie:rust-web-clippy | noble:rust-web-clippy | jammy:rust-web-clippy) echo rust-clippy ;;
  *:gcc) echo gcc libc6-dev ;; # which gcc only recommends
  *) echo "$1" ;;
  esac
}

fail() {
  echo "$*" >&2
  exit 1
}

present() {
  case $1 in
  /*) for file in $1; do [ -e "$file" ] && return 0; done; return 1 ;;
  *) command -v "$1" >/dev/null ;;
  esac
}

# Sets $missing to the local names of the packages that are not there, and $sign to one's sign.
find_missing() {
  missing=
  for package; do
    found=$({ for_tests; on_request; } | sed -n "s/^$package //p")
    [ -n "$found" ] || fail "setup: $package is not in the table of $0"
    present "$found" || missing="${missing:+$missing }$(local_name "$package")" sign=${found##*/}
  done
}

install() {
  [ $# != 0 ] || set -- $(for_tests | cut -d ' ' -f 1)
  find_missing "$@"
  [ -n "$missing" ] || return 0
  present apt-get || fail "setup: there is no apt-get. Install the equivalents of Debian's: $missing"
  sudo=
  if [ "$(id -u)" != 0 ]; then
    present sudo || fail "setup: as root, run: apt-get install --no-install-recommends $missing"
    sudo=sudo
  fi
  # The recipes of a parallel make take turns.
  exec 9<"$0" && flock 9
  find_missing "$@"
  [ -n "$missing" ] || return 0
  echo "setup: installing $missing"
  $sudo apt-get update -qq 9<&-
  # Without recommendations: gcc-multilib is one, and it removes the cross compilers.
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing 9<&-
  find_missing "$@"
  [ -z "$missing" ] || fail "setup: $sign is still missing after installing $missing"
}

need() {
  find_missing "$@"
  [ -n "$missing" ] || return 0
  [ "${QUARRY_SETUP-}" = 1 ] ||
    fail "$sign is missing: put 'setup' before make's goal, as in 'make setup run', or install: $missing"
  install "$@"
}

case ${1-} in
install | need) "$@" >&2 ;;
*) echo "usage: $0 install [PACKAGE...] | need PACKAGE..." >&2; exit 2 ;;
esac
