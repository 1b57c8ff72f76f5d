/* The probes that need the allocator's own headers, and loads after which it should give memory
 * back. */
#include <linux/delay.h>
#include <linux/workqueue.h>

#include "heap.h"
#include "probe.h"

static void *blocks_of(size_t size, size_t bytes) {
  void *blocks = NULL;
  for (size_t i = 0; i < bytes / size; i++)
    push_block(&blocks, kmalloc(size, GFP_KERNEL | __GFP_NOFAIL));
  return blocks;
}

/* Frees all of a list but one block in so many, and returns those. */
static void *thinned(void *list, int one_in) {
  void *survivors = NULL;
  for (int i = 0; list; i++) {
    void *block = list;
    list = *(void **)block;
    if (i % one_in)
      kfree(block);
    else
      push_block(&survivors, block);
  }
  return survivors;
}

/* A list of objects, from a new cache that is then left in place. */
static void *type_stable_objects(const char *name, size_t bytes) {
  enum { SIZE = 64 };
  struct kmem_cache *cache =
      kmem_cache_create(name, SIZE, 0, SLAB_PANIC | SLAB_TYPESAFE_BY_RCU, NULL);
  void *objects = NULL;
  for (size_t i = 0; i < bytes / SIZE; i++)
    push_block(&objects, kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL));
  return objects;
}

/* As many frees as RCU may have saved up when 10,000 files were closed. */
int probe_burst(struct seq_file *out, void *unused) {
  free_blocks(blocks_of(256, 256ul * 10000));
  return 0;
}

/* Few bytes are freed last, but each block of them has pinned a slab. */
int probe_last_survivors(struct seq_file *out, void *unused) {
  void *blocks = thinned(blocks_of(64, 16 << 20), 50);
  void *objects = thinned(type_stable_objects("probe_survivors", 16 << 20), 50);
  ssleep(5);
  free_blocks(blocks);
  free_blocks(objects);
  return 0;
}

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
/* What the shrinker costs when 117 MB are live, and the first scan has taken what was not. */
int probe_scan(struct seq_file *out, void *unused) {
  void *blocks = blocks_of(512, 117 << 20);
  quarry_scan_pages(NULL, NULL);
  u64 start = busy_time();
  quarry_count_pages(NULL, NULL);
  quarry_scan_pages(NULL, NULL);
  seq_printf(out, "figure scan %llu\n", busy_time() - start);
  free_blocks(blocks);
  return 0;
}

static unsigned long pages_that_put_off_a_kill(void) {
  unsigned long pages = 0;
  quarry_on_out_of_memory(NULL, 0, &pages);
  return pages;
}

/* For one CPU with no preemption, where no worker gets in between. */
int probe_reclaim(struct seq_file *out, void *unused) {
  pages_that_put_off_a_kill();
  free_blocks(type_stable_objects("probe_reclaim", 16 << 20));
  EXPECT(pages_that_put_off_a_kill() >= (15 << 20) / PAGE_SIZE);
  free_blocks(blocks_of(512, 512 << 10));
  EXPECT(pages_that_put_off_a_kill() == 0);

  /* Each survivor pins a piece of 8 pages, of which 7 are free. */
  void *survivors = thinned(blocks_of(2048, 16 << 20), 16);
  EXPECT(quarry_count_pages(NULL, NULL) > 3000);
  quarry_scan_pages(NULL, NULL);
  EXPECT(quarry_count_pages(NULL, NULL) < 300);
  free_blocks(survivors);
  return 0;
}

static bool keeps_scanning;

static void scan_on(struct work_struct *work) {
  while (READ_ONCE(keeps_scanning)) {
    quarry_scan_pages(NULL, NULL);
    schedule_timeout_uninterruptible(1);
  }
}

/* For several CPUs. The newer cache is trimmed first, and a shrinker takes its pages during the
 * grace period of the older. The mutex keeps the timer from coming first. */
int probe_rival(struct seq_file *out, void *unused) {
  static DECLARE_WORK(scanner, scan_on);
  void *older = type_stable_objects("probe_older", 1 << 20);
  void *newer = type_stable_objects("probe_newer", 16 << 20);
  WRITE_ONCE(keeps_scanning, true);
  queue_work(system_unbound_wq, &scanner);
  mutex_lock(&slab_mutex);
  free_blocks(older);
  free_blocks(newer);
  mutex_unlock(&slab_mutex);
  EXPECT(pages_that_put_off_a_kill());
  WRITE_ONCE(keeps_scanning, false);
  flush_work(&scanner);
  return 0;
}

int probe_check(struct seq_file *out, void *unused) {
  for_each_heap(heap) EXPECT(quarry_check(heap->quarry) == QUARRY_OK);
  return 0;
}
#else
int probe_scan(struct seq_file *out, void *unused) { return 0; }
int probe_reclaim(struct seq_file *out, void *unused) { return 0; }
int probe_rival(struct seq_file *out, void *unused) { return 0; }
int probe_check(struct seq_file *out, void *unused) { return 0; }
#endif
