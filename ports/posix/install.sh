#!/bin/sh
# Builds libquarry.a and installs it with the files of the folder that this script is in.
# Reads QUARRY_PREFIX, QUARRY_DESTDIR, CC, CPPFLAGS, CFLAGS and AR from the environment.
set -eu

dist=$(dirname "$0")
prefix=${QUARRY_PREFIX:-/usr/local}
case $prefix in
/*) ;;
"~" | "~/"*) prefix=$HOME${prefix#"~"} ;;
*) prefix=$PWD/$prefix ;;
esac
root=${QUARRY_DESTDIR-}$prefix

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The flags are lists of words.
${CC:-cc} -std=gnu11 -fPIC ${CPPFLAGS-} ${CFLAGS:--O2 -g} -I"$dist/posix" \
  -c "$dist/quarry.c" -o "$work/quarry.o"
${AR:-ar} rcs "$work/libquarry.a" "$work/quarry.o"

cat >"$work/quarry.pc" <<END
prefix=$(printf '%s' "$prefix" | sed 's/[[:space:]\\"'\''#{]/\\&/g')

Name: quarry
Description: A memory allocator for multi-CPU kernels, built for tests in a POSIX process
Version: 1.0.0
Cflags: -I\${prefix}/include
Libs: -L\${prefix}/lib -lquarry -pthread
END

put() {
  install -d -- "$root/$2"
  install -m 644 -- "$1" "$root/$2/"
}

put "$dist/quarry.h" include
put "$work/libquarry.a" lib
put "$work/quarry.pc" lib/pkgconfig
for file in quarry.c quarry.h CMakeLists.txt posix/quarry_port.h \
  course/pmm.c xv6-riscv/kalloc.c xv6-x86/kalloc.c; do
  put "$dist/$file" "share/quarry/$(dirname "$file")"
done
printf 'installed in %s\n' "$root"
