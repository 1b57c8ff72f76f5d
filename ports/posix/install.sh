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

# The flags are lists of words. CMakeLists.txt has the reason for -ffreestanding.
${CC:-cc} -std=gnu11 -fPIC -ffreestanding ${CPPFLAGS-} ${CFLAGS:--O2 -g} -I"$dist/posix" \
  -c "$dist/quarry.c" -o "$work/quarry.o"
${AR:-ar} rcs "$work/libquarry.a" "$work/quarry.o"

version=$(awk '$1 == "#define" && $2 == "QUARRY_VERSION" { print $3 }' "$dist/quarry.h")
cat >"$work/quarry.pc" <<END
prefix=$(printf '%s' "$prefix" | sed 's/[[:space:]\\"'\''#{]/\\&/g')

Name: quarry
Description: A memory allocator for multi-CPU kernels, built for tests in a POSIX process
Version: $((version / 10000)).$((version / 100 % 100)).$((version % 100))
Cflags: -I\${prefix}/include
Libs: -L\${prefix}/lib -lquarry -pthread
END

put() {
  install -d -- "$root/$2"
  install -m 644 -- "$1" "$root/$2/"
}

put "$dist/quarry.h" include
put "$dist/quarry_libc.h" include
put "$work/libquarry.a" lib
put "$work/quarry.pc" lib/pkgconfig
for file in "$dist"/*.[ch] "$dist/CMakeLists.txt" "$dist"/*/* \
  "$dist"/unikraft/include/*.h "$dist"/unikraft/include/uk/*; do
  [ ! -f "$file" ] || put "$file" "share/quarry/$(dirname "${file#"$dist"/}")"
done
printf 'installed in %s\n' "$root"
