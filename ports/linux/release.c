/* Gives free memory back to the page allocator. No free does that, so three things here do: a
 * timer, a shrinker, and the last step before a process is killed. */
#include <linux/oom.h>
#include <linux/workqueue.h>

#include "heap.h"

/* A release holds up every CPU's allocations, and empties their magazines. So the timer makes one
 * only when a heap's free memory has grown by this much for each CPU. */
#define WORTH_A_RELEASE (1ul << 20)
#define PERIOD (2 * HZ)

/* In the shrinker's count, this many pages stand for what is parked or lies in empty slabs. Adding
 * those up would visit every cache on every CPU. */
#define UNCOUNTED_PAGES 32

/* A type-stable cache gives up its slabs only after a grace period, so this sleeps. The caller
 * holds slab_mutex. Says how many bytes Linux has gained. */
static size_t release_all(struct heap *heap) {
  u64 free = quarry_stat(heap->quarry, QUARRY_BYTES_FREE);
  struct kmem_cache *cache;
  list_for_each_entry(cache, &slab_caches, list) {
    if (cache->flags & SLAB_TYPESAFE_BY_RCU && heap_for(cache->flags) == heap)
      quarry_cache_trim(objects_of(cache));
  }
  size_t bytes = quarry_release(heap->quarry, SIZE_MAX);
  /* Not counted afresh: what was freed during a grace period has yet to be offered back. */
  heap->least_free = free > bytes ? free - bytes : 0;
  return bytes;
}

/* ---- The timer, which keeps MemAvailable true after a burst of frees ---- */

static void on_timer(struct work_struct *work);
static DECLARE_DELAYED_WORK(timer, on_timer);

static void set_timer(void) {
  queue_delayed_work(system_unbound_wq, &timer, round_jiffies_relative(PERIOD));
}

/* What stayed free after the last release lies between live blocks, and would stay again. */
static void release_if_worth_it(struct heap *heap) {
  u64 free = quarry_stat(heap->quarry, QUARRY_BYTES_FREE);
  heap->least_free = min(heap->least_free, free);
  if (free - heap->least_free >= WORTH_A_RELEASE * num_online_cpus()) release_all(heap);
}

/* Nothing that the timer does meanwhile waits for memory, which is why it only tries the mutex. */
static bool timer_is_running;

static void on_timer(struct work_struct *work) {
  WRITE_ONCE(timer_is_running, true);
  if (mutex_trylock(&slab_mutex)) {
    for_each_heap(heap) release_if_worth_it(heap);
    mutex_unlock(&slab_mutex);
  }
  WRITE_ONCE(timer_is_running, false);
  set_timer();
}

/* ---- The shrinker. Its caller may be holding up a grace period, or may hold slab_mutex, so it
 * leaves type-stable caches to the other two. ---- */

unsigned long quarry_count_pages(struct shrinker *shrinker, struct shrink_control *control) {
  unsigned long pages = UNCOUNTED_PAGES;
  for_each_heap(heap) pages += quarry_stat(heap->quarry, QUARRY_POOL_FREE) / PAGE_SIZE;
  return pages;
}

/* Free pages cost nothing to lose, so all go at once, and there is no need to call again. */
unsigned long quarry_scan_pages(struct shrinker *shrinker, struct shrink_control *control) {
  for_each_heap(heap) quarry_release(heap->quarry, SIZE_MAX);
  return SHRINK_STOP;
}

/* ---- Out of memory. If this counts a page, nobody is killed: the request is tried again. ---- */

static int on_out_of_memory(struct notifier_block *block, unsigned long unused, void *freed) {
  unsigned long *pages = freed;
  if (!mutex_trylock(&slab_mutex)) {
    /* The timer is about to free whatever we would. Any other holder may be waiting for memory. */
    if (READ_ONCE(timer_is_running)) ++*pages;
    return NOTIFY_OK;
  }
  for_each_heap(heap) *pages += release_all(heap) / PAGE_SIZE;
  mutex_unlock(&slab_mutex);
  return NOTIFY_OK;
}

static int __init start_releasing(void) {
  static struct notifier_block out_of_memory = {.notifier_call = on_out_of_memory};
  set_timer();
  return register_oom_notifier(&out_of_memory);
}
core_initcall(start_releasing);
