#!/bin/bash
# build.sh VERSION lean|checked|defconfig quarry|slub: builds KIND-ALLOCATOR.bzImage in
# build/linux/VERSION. The two allocators share the folder KIND there, and all but a few objects.
set -euo pipefail
. tests/hosts/linux/tree.sh
allocator=$3 compiled=0

ports/linux/install.sh "$tree"
mkdir -p "$out"
install -CD -m 644 -t "$tree/mm/probe" "$here"/probe/* harness/{random,sizes}.h
grep -q probe/ "$tree/mm/Makefile" || echo 'obj-y += probe/' >>"$tree/mm/Makefile"

# With lockdep and preemption, 6.1 can hang at boot: the thread of RCU Tasks sleeps with a mutex
# that RCU's self-test wants. Later versions drop the mutex for that sleep, and so does our copy.
tasks=$tree/kernel/rcu/tasks.h mutex='(\&rtp->tasks_gp_mutex);'
if [ "$version" = 6.1 ] && ! grep -q 'mutex_unlock.*RTGS_WAIT_CBS' "$tasks"; then
  sed -i "/^static void rcu_tasks_one_gp/,/^}/ {
    s/set_tasks_gp_state(rtp, RTGS_WAIT_CBS);/mutex_unlock$mutex &/
    s/TASK_IDLE);/& mutex_lock$mutex/
  }" "$tasks"
fi

wanted_options() {
  if [ "$kind" != defconfig ]; then cat "$here"/config/{common,"$kind"}.config; fi
  if [ "$kind" != defconfig ] && [ "$version" = 6.1 ]; then echo CONFIG_BASE_FULL=y; fi
  if [ "$allocator" = quarry ]; then echo CONFIG_QUARRY=y; fi
}

wanted_options >"$out/wanted.config"
if [ "$kind" = defconfig ]; then
  kbuild -s defconfig
  cat "$out/wanted.config" >>"$out/.config"
  kbuild -s olddefconfig 2>/dev/null # it would warn that CONFIG_QUARRY is set twice
else
  kbuild -s KCONFIG_ALLCONFIG=wanted.config allnoconfig
fi
if grep ^CONFIG "$out/wanted.config" | grep -vxFf "$out/.config"; then
  echo "linux: Kconfig refused the options above" >&2
  exit 1
fi

echo "linux: building the $kind kernel of $version on $allocator"
kbuild -j"$(nproc)" bzImage | while read -r step _; do
  if [ "$step" = CC ] && ((++compiled % 200 == 0)); then echo "linux: $compiled files so far"; fi
done
cp "$out/arch/x86/boot/bzImage" "$out-$allocator.bzImage"
cp "$out/vmlinux" "$out-$allocator.vmlinux"
