/* A kernel's usual state. A page cache has all the RAM, and evicts when the heap says that it is
 * low. Then no request fails, and no CPU stops another. */
#include <page_cache.h>

/* A quarantine holds up to 8 MiB of what the cache evicts, so there it gets more room. */
enum { CACHE_SIZE = (PADDED ? 24 : 8) << 20 };
enum { STEPS = 4000, THREAD_STEPS = 1000, LIFETIME = 12 };

static void judge(bool has_stopped_cpus) {
  if (page_cache_state.shortages) fail("NULL, though the page cache evicts at the watermark");
  if (PADDED) return; /* evicted pages wait in the quarantine, perhaps until a drain */
  unsigned long long least = quarry_stat(pmm_heap, QUARRY_POOL_LEAST_FREE);
  if (least <= RESERVE + 16 * PAGE)
    fail("the pool fell to %llu bytes, from a watermark of %zu", least, low_water());
  if (has_stopped_cpus)
    fail("a request stopped the CPUs, though the page cache evicts at the watermark");
  if (cached_pages() < CACHE_SIZE / PAGE / 2)
    fail("the page cache has only %zu pages, with room for %zu", cached_pages(), CACHE_SIZE / PAGE);
}

/* It reads about 32 MiB. */
static void read_steadily(struct actor *self) {
  struct qr_counters before = counters_at_rest();
  for (unsigned step = 0; step < effort * STEPS / cpu_count(); step++) page_cache_step(self);
  struct qr_counters after = counters_at_rest();
  if (self->cpu == 0) judge(after.steals != before.steals);
  barrier();
}

void watermark(struct actor *self) {
  if (self->cpu == 0) {
    page_cache_state = (struct page_cache_state){0};
    leave_only(self, low_water() + CACHE_SIZE);
    quarry_reset_least_free(pmm_heap);
  }
  read_steadily(self);
  /* Evicted pages lie apart, so a stack may still need make_room. */
  struct program program = {page_cache_step, effort * THREAD_STEPS, LIFETIME, make_room};
  run_threads(self, &program);
  clear_page_cache(self);
  clear_hoard(self);
  pass(self, "%u evictions under %zu KiB", peek(page_cache_state.warnings), low_water() >> 10);
}
