/* With a watermark, a machine whose RAM is full of cached pages runs like one that has room. */
#include "page_cache.h"

#include <stdio.h>

struct machine {
  struct page_cache cache;
  uint64_t hook_locks; /* the CPUs' locks that the hooks' frees took, which make no stop */
};

static void evict(void *context, const struct quarry_request *request) {
  struct machine *machine = context;
  require(request->size == PAGE && test_port.masked == 0);
  const uint64_t before = cpu_locks(machine->cache.heap);
  page_cache_evict(&machine->cache);
  machine->hook_locks += cpu_locks(machine->cache.heap) - before;
}

/* It comes only after a stop. With it, a heap that stops shows how often, and gives no NULL. */
static bool evict_late(void *context, const struct quarry_request *request, unsigned attempt) {
  evict(context, request);
  return attempt == 0;
}

/* Says whether that stopped every CPU. */
static bool cache_a_page(struct machine *machine, struct rng *rng, unsigned cpus) {
  struct page_cache *cache = &machine->cache;
  test_port.cpu = rng_below(rng, cpus);
  machine->hook_locks = 0;
  const uint64_t before = cpu_locks(cache->heap);
  char *page = quarry_alloc_with(cache->heap, REQUEST(.size = PAGE, .flags = QUARRY_RECLAIM));
  require(page);
  cache->pages[cache->next++] = page;
  return is_stop(cpu_locks(cache->heap) - before - machine->hook_locks, cpus);
}

PRESSURE_TEST_EACH(a_watermark_spares_a_full_machine_its_stops, cpus, 4, 16, 64, 256) {
  enum { PAGES_WHEN_FULL = 100000 };
  struct machine machine = {.cache.pages = test_list(GIB / PAGE + PAGES_WHEN_FULL + 1).at};
  struct page_cache *cache = &machine.cache;
  const size_t low_water = cpus * MIB > GIB / 100 ? cpus * MIB : GIB / 100;
  cache->heap = test_heap_at(aligned_memory(GIB), GIB,
                             FINE(.cpus = cpus, .context = &machine, .reclaim = evict_late,
                                  .low_water = low_water, .on_low = evict));
  struct rng rng = rng_seed(1, 0);
  size_t stops = 0;
  while (!cache->evictions) stops += cache_a_page(&machine, &rng, cpus);

  /* The fill is left out, since its cheap calls would hide what the later ones cost. */
  const uint64_t locks_before = test_counters(cache->heap).pool_acquisitions;
  const size_t calls_before = cache->next + cache->oldest;
  for (size_t i = 0; i < PAGES_WHEN_FULL; i++) stops += cache_a_page(&machine, &rng, cpus);
  const double locks = test_counters(cache->heap).pool_acquisitions - locks_before;
  const size_t calls = cache->next + cache->oldest - calls_before;
  printf("  %zu evictions; the pool's lock %.0f times in %zu allocs and frees\n", cache->evictions,
         locks, calls);
  at_most("stops", stops, 0);
  at_most("the pool's lock for each call", locks / calls, 1.0 / 8);
}
