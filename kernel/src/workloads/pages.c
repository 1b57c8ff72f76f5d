/* The two checks of xv6's lock lab. */
#include <workload.h>

enum { WARM_STEPS = 500, LOCK_STEPS = 10000, PAGES_PER_RUN = 1 << 18 };

static void churn_pages(struct actor *self, unsigned steps) {
  struct block burst[4];
  while (steps--) {
    for (size_t i = 0; i < LENGTH(burst); i++) burst[i] = take(self, PAGE);
    for (size_t i = 0; i < LENGTH(burst); i++) drop(self, burst[i]);
  }
}

static uint64_t all_spins(struct qr_counters counters) {
  return counters.pool_spins + counters.class_spins + counters.cache_spins;
}

/* No spins could be luck where few CPUs really run at once, so the one lock that they share must
 * not even be taken. */
void locks(struct actor *self) {
  churn_pages(self, WARM_STEPS);
  struct qr_counters before = counters_at_rest();
  churn_pages(self, effort * LOCK_STEPS / cpu_count());
  struct qr_counters after = counters_at_rest();
  unsigned long long shared = after.pool_acquisitions - before.pool_acquisitions;
  unsigned long long spins = all_spins(after) - all_spins(before);
  if (!PADDED && (shared || spins))
    fail("CPUs on their own pages took the pool's lock %llu times, and spun %llu times", shared,
         spins);
  pass(self, "%llu spins, the pool's lock taken %llu times", spins, shared);
}

static void expect_free(size_t bytes, const char *what) {
  unsigned long long left = quarry_stat(pmm_heap, QUARRY_BYTES_FREE);
  if (!PADDED && left != bytes)
    fail("NULL for %s, with %llu bytes free and not %zu", what, left, bytes);
}

/* Ordinary requests must get all but the reserve, and urgent ones the rest. */
static size_t hoard_every_page(struct actor *self) {
  size_t count = hoard_all(self, PAGE);
  expect_free(RESERVE, "a page");
  self->is_urgent = true;
  count += hoard_all(self, PAGE);
  self->is_urgent = false;
  expect_free(0, "an urgent page");
  return count;
}

/* How many blocks one CPU can get while the others sleep. */
size_t count_blocks(struct actor *self, int taker, size_t size) {
  static size_t count;
  static bool counted;
  if (self->cpu == taker) poke(counted, false);
  barrier();
  if (self->cpu == taker) {
    count = size == PAGE ? hoard_every_page(self) : hoard_all(self, size);
    __atomic_store_n(&counted, true, __ATOMIC_RELEASE);
  }
  while (!__atomic_load_n(&counted, __ATOMIC_ACQUIRE)) am_sleep();
  size_t result = count;
  clear_hoard(self);
  return result;
}

/* Before each count, every CPU fills its caches with all kinds of blocks. Each CPU gets a turn,
 * unless the heap is so large that two turns are work enough. */
void pages(struct actor *self) {
  size_t first = count_blocks(self, 0, PAGE);
  int turns = 1;
  do {
    for (int step = 0; step < WARM_STEPS; step++) churn_step(self);
    clear_table(self);
    int taker = turns++ % cpu_count();
    size_t count = count_blocks(self, taker, PAGE);
    if (count != first) fail("CPU %d got %zu pages, but there were %zu", taker, count, first);
  } while (turns <= cpu_count() && turns * first < PAGES_PER_RUN);
  pass(self, "one CPU took all %zu pages, %d times", first, turns);
}
