/* The probes that need the allocator's own headers. */
#include <linux/mm.h>

#include "probe.h"

#ifdef CONFIG_QUARRY
#include "heap.h"

int probe_check(struct seq_file *out, void *unused) {
  seq_printf(out, "%s\n", quarry_status_name(quarry_check(quarry_heap)));
  return 0;
}
#else
#include "../slab.h"
#endif

/* SLUB has no shrinker: this is how it gives up its empty slabs. */
int probe_shrink(struct seq_file *out, void *unused) {
  struct kmem_cache *cache;
  rcu_barrier();
  mutex_lock(&slab_mutex);
  list_for_each_entry(cache, &slab_caches, list) kmem_cache_shrink(cache);
  mutex_unlock(&slab_mutex);
  rcu_barrier();
  return 0;
}
