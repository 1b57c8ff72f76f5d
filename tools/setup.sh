#!/bin/sh
# The Debian packages that the project needs.
#   setup.sh install         installs those that are missing
#   setup.sh need PACKAGE... fails, naming the package, if one of these is missing
set -eu

# Each line is a package and the command or file that shows it is there.
table() {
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
libmimalloc2.0 /usr/lib/*/libmimalloc.so.2
libjemalloc2 /usr/lib/*/libjemalloc.so.2
valgrind valgrind
spin spin
clang-format clang-format
clang-tidy clang-tidy
flake8 flake8
mypy mypy
END
}

present() {
  case $1 in
  /*) for file in $1; do [ -e "$file" ] && return 0; done; return 1 ;;
  *) command -v "$1" >/dev/null ;;
  esac
}

missing() {
  table | while read -r package sign; do present "$sign" || printf '%s ' "$package"; done
}

install() {
  packages=$(missing)
  [ -n "$packages" ] || return 0
  if ! grep -qs '^VERSION_CODENAME=bookworm' /etc/os-release; then
    echo "setup: this is not Debian 12. Install the equivalents of: $packages" >&2
    return 0
  fi
  sudo=
  if [ "$(id -u)" != 0 ]; then
    present sudo || { echo "setup: as root, run: apt-get install $packages" >&2; exit 1; }
    sudo=sudo
  fi
  echo "setup: installing $packages"
  $sudo apt-get update -qq
  # Without recommendations: gcc-multilib is one, and it removes the cross compilers.
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $packages
}

need() {
  for package; do
    sign=$(table | sed -n "s/^$package //p")
    [ -n "$sign" ] || { echo "setup: $package is not in the table of $0" >&2; exit 2; }
    present "$sign" && continue
    echo "${sign##*/} is missing: run 'make setup', or install the Debian package $package" >&2
    exit 1
  done
}

case ${1-} in
install) install ;;
need) shift; need "$@" ;;
*) echo "usage: $0 install | need PACKAGE..." >&2; exit 2 ;;
esac
