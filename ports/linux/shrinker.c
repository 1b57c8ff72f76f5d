/* Gives free memory back when the page allocator runs short. */
#include <linux/mm.h>
#include <linux/workqueue.h>

#include "heap.h"

/* A release holds up every CPU's allocations, so light pressure waits for this many free pages. */
#define BATCH 32

/* A type-stable cache gives up its slabs only after a grace period. Reclaim must not wait for one:
 * its caller may be holding that up, or may hold slab_mutex. */
static void trim_type_stable_caches(struct work_struct *work) {
  struct kmem_cache *cache;
  size_t trimmed = 0;
  mutex_lock(&slab_mutex);
  list_for_each_entry(cache, &slab_caches, list) {
    if (cache->flags & SLAB_TYPESAFE_BY_RCU) trimmed += quarry_cache_trim(whole(cache)->objects);
  }
  mutex_unlock(&slab_mutex);
  if (trimmed) quarry_release(quarry_heap, SIZE_MAX);
}
static DECLARE_WORK(trim_work, trim_type_stable_caches);

/* One batch stands for what the CPUs have parked, which is not in the pool. */
static unsigned long count(struct shrinker *shrinker, struct shrink_control *control) {
  return quarry_stat(quarry_heap, QUARRY_POOL_FREE) / PAGE_SIZE + BATCH;
}

/* Free pages cost nothing to lose, so all go at once. */
static unsigned long scan(struct shrinker *shrinker, struct shrink_control *control) {
  unsigned long pages = quarry_release(quarry_heap, SIZE_MAX) / PAGE_SIZE;
  schedule_work(&trim_work);
  control->nr_scanned = max(control->nr_scanned, pages);
  return pages ? pages : SHRINK_STOP;
}

static struct shrinker shrinker = {.count_objects = count, .scan_objects = scan, .batch = BATCH};

static int __init start_shrinker(void) { return register_shrinker(&shrinker, "quarry"); }
core_initcall(start_shrinker);
