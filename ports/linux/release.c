/* Gives free memory back to the page allocator, which Quarry's own frees never do. This file has
 * the means, and uses them when Linux is short of memory. surplus.c uses them at other times. */
#include <linux/oom.h>
#include <linux/sched.h>

#include "heap.h"

/* Other tasks get a turn after so many bytes have gone back, which takes a few milliseconds. */
#define SLICE (16ul << 20)

/* In the shrinker's count, this many pages stand for what is parked or lies in empty slabs. Adding
 * those up would visit every cache on every CPU. */
#define UNCOUNTED_PAGES 32

/* By how much a heap's pool has grown since the last release. The pages that stayed free then lie
 * in pieces with live blocks, and would stay again. */
u64 quarry_pool_growth(const struct heap *heap) {
  u64 free = quarry_stat(heap->quarry, QUARRY_POOL_FREE);
  return free - min(free, quarry_stat(heap->quarry, QUARRY_POOL_LEAST_FREE));
}

/* The next two may sleep, but never wait for memory. They say how many bytes Linux has gained. */

/* This leaves type-stable caches, those with SLAB_TYPESAFE_BY_RCU, alone. */
size_t quarry_release_heap(struct heap *heap) {
  /* First, so that what is freed meanwhile counts as growth. */
  quarry_reset_least_free(heap->quarry);
  for (size_t bytes = 0;; cond_resched()) {
    size_t slice = quarry_release(heap->quarry, SLICE);
    bytes += slice;
    if (slice < SLICE) return bytes;
  }
}

/* This takes their slabs too, each cache's after a grace period. The caller holds slab_mutex. */
size_t quarry_release_with_rcu(struct heap *heap) {
  struct kmem_cache *cache;
  list_for_each_entry(cache, &slab_caches, list) {
    if (cache->flags & SLAB_TYPESAFE_BY_RCU && heap_for(cache->flags) == heap)
      quarry_cache_trim(objects_of(cache));
  }
  return quarry_release_heap(heap);
}

/* ---- The shrinker. Its caller may be holding up a grace period, or may hold slab_mutex, so it
 * leaves type-stable caches alone. ---- */

unsigned long quarry_count_pages(struct shrinker *shrinker, struct shrink_control *control) {
  unsigned long pages = UNCOUNTED_PAGES;
  for_each_heap(heap) pages += quarry_pool_growth(heap) / PAGE_SIZE;
  return pages;
}

/* Free pages cost nothing to lose, so all go at once, and there is no need to call again. */
unsigned long quarry_scan_pages(struct shrinker *shrinker, struct shrink_control *control) {
  for_each_heap(heap) quarry_release_heap(heap);
  return SHRINK_STOP;
}

/* ---- Out of memory. If this counts a page, nobody is killed: the request is tried again. ---- */

static u64 bytes_held(void) {
  u64 bytes = 0;
  for_each_heap(heap) bytes += quarry_stat(heap->quarry, QUARRY_BYTES_TOTAL);
  return bytes;
}

int quarry_on_out_of_memory(struct notifier_block *block, unsigned long unused, void *freed) {
  unsigned long *pages = freed;
  /* The gain is measured, since other tasks may make it for us while we wait for a grace period. */
  u64 before = bytes_held();
  bool was_releasing = quarry_is_releasing_surplus();
  if (mutex_trylock(&slab_mutex)) { /* its holder may be waiting for memory */
    for_each_heap(heap) quarry_release_with_rcu(heap);
    mutex_unlock(&slab_mutex);
  }
  if (was_releasing || quarry_is_releasing_surplus()) {
    schedule_timeout_uninterruptible(1); /* the worker may need this CPU */
    ++*pages;                            /* none may be free yet, but Linux is to try again */
  }

  /* Busy CPUs park a little more before each call, perhaps on a node that is of no use to the
   * request. If that counted, it could put off the kill for ever. */
  u64 gain = before - min(before, bytes_held());
  if (is_worth_a_release(gain)) *pages += gain / PAGE_SIZE;
  return NOTIFY_OK;
}

static int __init watch_for_out_of_memory(void) {
  static struct notifier_block notifier = {.notifier_call = quarry_on_out_of_memory};
  return register_oom_notifier(&notifier);
}
core_initcall(watch_for_out_of_memory);
