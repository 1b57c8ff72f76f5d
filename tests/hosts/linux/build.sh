#!/bin/bash
# build.sh lean|checked quarry|slub: builds build/linux/KIND-ALLOCATOR.bzImage in build/linux/KIND.
# The two allocators share that folder, and all but a few of its objects.
set -euo pipefail
kind=$1 allocator=$2 compiled=0
here=tests/hosts/linux tree=build/linux/linux-source-6.1 out=$PWD/build/linux/$1

# None of the caller's settings, such as ARCH, may reach Kbuild.
kbuild() {
  env -i PATH="$PATH" KBUILD_BUILD_USER=quarry KBUILD_BUILD_HOST=quarry KBUILD_BUILD_VERSION=1 \
    KBUILD_BUILD_TIMESTAMP=1970-01-01 make -C $tree O="$out" "$@"
}

ports/linux/install.sh $tree
mkdir -p "$out"
install -CD -m 644 -t $tree/mm/probe $here/probe/* harness/{random,sizes}.h
grep -q probe/ $tree/mm/Makefile || echo 'obj-y += probe/' >>$tree/mm/Makefile

cat $here/config/{common,"$kind"}.config >"$out/wanted.config"
[ "$allocator" = slub ] || echo CONFIG_QUARRY=y >>"$out/wanted.config"
kbuild -s KCONFIG_ALLCONFIG=wanted.config allnoconfig
if grep ^CONFIG "$out/wanted.config" | grep -vxFf "$out/.config"; then
  echo "linux: Kconfig refused the options above" >&2
  exit 1
fi

echo "linux: building the $kind kernel on $allocator"
kbuild -j"$(nproc)" bzImage | while read -r step _; do
  if [ "$step" = CC ] && ((++compiled % 100 == 0)); then
    echo "linux: $compiled of about 650 files"
  fi
done
cp "$out/arch/x86/boot/bzImage" "$out-$allocator.bzImage"
cp "$out/vmlinux" "$out-$allocator.vmlinux"
