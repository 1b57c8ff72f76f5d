#!/bin/bash
# build.sh VERSION lean: links each allocator of that kernel, which is built, into a program that
# runs probe/pairs.c. They are build/linux/VERSION/timed/{slub,quarry}.
set -euo pipefail
. tests/hosts/linux/tree.sh
timed=$out/../timed

# Each of these, under mm/, is compiled as the kernel has it, but for a direct map that can move.
shared="probe/pairs probe/machine"
slub="slub slab_common $shared"
quarry="quarry/linux-$version quarry/caches quarry/heaps quarry/release quarry/surplus
  quarry/slab_common $shared"

install -CD -m 644 -t "$tree/mm/probe" "$here/timed/machine.c"
mkdir -p "$timed/kbuild/"{quarry,probe}
cd "$timed/kbuild"
write() { [ "$(cat "$1" 2>/dev/null)" = "$2" ] || printf '%s\n' "$2" >"$1"; }
for name in $slub $quarry; do
  [ "$name" = quarry/slab_common ] || write "$name.c" "#include <mm/$name.c>"
done
write quarry/slab_common.c $'#include <mm/quarry/replaced.h>\n#include <mm/slab_common.c>'
write Kbuild 'ccflags-y := -DCONFIG_DYNAMIC_MEMORY_LAYOUT -Wno-declaration-after-statement
ccflags-y += -I$(srctree) -I$(srctree)/mm/quarry/include'
kbuild -s -j"$(nproc)" M="$PWD" $(printf '%s.s\n' $slub $quarry | sort -u)

# A process may not mask interrupts. The other edit is one that Linux makes to itself as it boots.
exchange='cmpxchg16b %gs:(%rsi)'
[ "$version" != 6.1 ] || exchange="$exchange; setz %al"
for name in $(printf '%s\n' $slub $quarry | sort -u); do
  sed -E "/^\s*(cli|sti)\s*(#.*)?$/d; s/call this_cpu_cmpxchg16b_emu/$exchange/" "$name.s" |
    gcc -c -x assembler - -o "$name.o"
done

# Linux's services that a single thread has no need of. Any other that the allocators name is left
# at address 0, so a call of it would crash.
needless="mutex_lock mutex_unlock cpus_read_lock cpus_read_unlock __cpuhp_setup_state __cond_resched
  __SCT__cond_resched __SCT__might_resched __mutex_init queue_work_on flush_work rcu_barrier
  kvfree_rcu_barrier mod_node_page_state __mod_node_page_state _printk kfree_const free_percpu
  lockdep_assert_cpus_held irq_work_queue"

# Linux keeps its stack aligned to 8 bytes only. memset is its own, in the form for any processor.
gcc -O2 -mincoming-stack-boundary=3 -c "$here/timed/main.c"
for allocator in slub quarry; do
  gcc -no-pie -Wl,-z,noexecstack,--unresolved-symbols=ignore-all main.o \
    $(printf '%s.o ' ${!allocator}) \
    "$out"/{arch/x86/lib/{memset_64,hweight},lib/{bitmap,find_bit,math/reciprocal_div}}.o \
    $(printf -- '-Wl,--defsym=%s=do_nothing ' $needless) -o "../$allocator"
done
