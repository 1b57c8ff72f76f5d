/* The probes that need the allocator's own headers. */
#include "heap.h"
#include "probe.h"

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

#ifdef CONFIG_QUARRY
int probe_check(struct seq_file *out, void *unused) {
  for_each_heap(heap) EXPECT(quarry_check(heap->quarry) == QUARRY_OK);
  return 0;
}

/* What the shrinker costs when 117 MB are live, and the first scan has taken what was not. */
int probe_scan(struct seq_file *out, void *unused) {
  enum { SIZE = 512, COUNT = (117 << 20) / SIZE };
  void *blocks = NULL;
  for (int i = 0; i < COUNT; i++) push_block(&blocks, kmalloc(SIZE, GFP_KERNEL | __GFP_NOFAIL));
  quarry_scan_pages(NULL, NULL);
  u64 start = busy_time();
  quarry_count_pages(NULL, NULL);
  quarry_scan_pages(NULL, NULL);
  seq_printf(out, "figure scan %llu\n", busy_time() - start);
  free_blocks(blocks);
  return 0;
}
#else
int probe_check(struct seq_file *out, void *unused) { return 0; }
int probe_scan(struct seq_file *out, void *unused) { return 0; }
#endif
