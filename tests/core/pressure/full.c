/* A heap that stays full goes on holding what was asked of it, and little else. */
#include "aging.h"
#include "page_cache.h"

#include <stdio.h>

struct full_heap {
  size_t bytes;
  unsigned cpus;
  size_t (*draw_size)(struct rng *rng);
  size_t turnovers; /* each is as many refusals as the heap had blocks at the first */
  bool asks_again;  /* for the same size, after a refusal */
};

/* Frees a random block for each refusal, and says what percent of the heap is then requested bytes.
 */
static double stay_full(struct full_heap load) {
  quarry_t *heap = fine_heap(load.bytes, load.cpus);
  struct test_blocks live = test_list(load.bytes / 16);
  size_t *sizes = (size_t *)test_reserve(load.bytes / 16 * sizeof *sizes), requested = 0;
  struct rng rng = rng_seed(4, 0);
  for (size_t refusals = 0, turnover = 0, size = 0;
       !turnover || refusals < load.turnovers * turnover;) {
    if (!size) size = load.draw_size(&rng);
    char *block = alloc_on(heap, rng_below(&rng, load.cpus), size);
    if (block) {
      live.at[live.count] = block;
      requested += sizes[live.count++] = size;
      size = 0;
      continue;
    }
    if (!load.asks_again) size = 0;
    if (!refusals++) turnover = live.count;
    const size_t victim = rng_below(&rng, live.count--);
    quarry_free(heap, live.at[victim]);
    requested -= sizes[victim];
    live.at[victim] = live.at[live.count];
    sizes[victim] = sizes[live.count];
  }
  return percent(requested, load.bytes);
}

static size_t power_of_two(struct rng *rng) { return (size_t)16 << rng_below(rng, 9); }

static size_t mix_a(struct rng *rng) { return aging_size(AGING_A, rng); }

PRESSURE_TEST_EACH(a_heap_that_stays_full_stays_dense, cpus, 1, 4) {
  struct full_heap load = {
      .bytes = 16 * MIB, .cpus = cpus, .draw_size = power_of_two, .turnovers = 1};
  at_least("% requested after one turnover", stay_full(load), 70);
  load.turnovers = 10;
  at_least("% requested after ten", stay_full(load), 65);
}

/* The same load, but a caller who is refused asks again after each free, as with `reclaim`. */
PRESSURE_TEST_EACH(a_heap_that_stays_full_of_patient_callers_stays_dense, cpus, 1, 4) {
  const struct full_heap load = {.bytes = 16 * MIB,
                                 .cpus = cpus,
                                 .draw_size = power_of_two,
                                 .turnovers = 10,
                                 .asks_again = true};
  at_least("% requested after ten turnovers", stay_full(load), 90);
}

static void stay_full_of_mix_a(size_t bytes, unsigned cpus) {
  const struct full_heap load = {.bytes = bytes, .cpus = cpus, .draw_size = mix_a, .turnovers = 30};
  at_least("% requested after thirty turnovers", stay_full(load), 80);
}

PRESSURE_TEST(a_heap_that_stays_full_of_a_mix_stays_dense) { stay_full_of_mix_a(16 * MIB, 1); }

PRESSURE_TEST(a_smaller_heap_that_stays_full_of_a_mix_stays_dense) {
  stay_full_of_mix_a(8 * MIB, 4);
}

/* ---- Small requests, when the only free memory is in larger blocks ---- */

struct reclaimer {
  struct page_cache cache;
  uint64_t locks; /* that the hook's own frees took */
};

static bool evict(void *context, const struct quarry_request *request, unsigned attempt) {
  struct reclaimer *reclaimer = context;
  require(request->flags & QUARRY_RECLAIM && attempt == 0);
  const uint64_t before = cpu_locks(reclaimer->cache.heap);
  page_cache_evict(&reclaimer->cache);
  reclaimer->locks += cpu_locks(reclaimer->cache.heap) - before;
  return true;
}

/* Every page keeps a live block, so none can go back to the pool. */
static void leave_half_empty_slabs(quarry_t *heap, size_t size, size_t bytes) {
  const struct test_blocks blocks = test_take(heap, size, bytes / size);
  for (size_t i = 0; i < blocks.count; i++)
    if ((uintptr_t)blocks.at[i] / size % 2) quarry_free(heap, blocks.at[i]);
}

static void ask_beside_larger_blocks(size_t size, size_t larger, unsigned cpus) {
  enum { REQUESTS = 20000 };
  const size_t slabs = 64 * MIB;
  const size_t bytes = 256 * MIB + slabs;
  struct reclaimer reclaimer = {0};
  quarry_t *heap = test_heap_at(aligned_memory(bytes), bytes,
                                FINE(.cpus = cpus, .context = &reclaimer, .reclaim = evict));
  leave_half_empty_slabs(heap, larger, slabs);
  const struct test_blocks pages = test_fill(heap, PAGE);
  reclaimer.cache = (struct page_cache){.heap = heap, .pages = pages.at, .next = pages.count};

  struct rng rng = rng_seed(5, 0);
  size_t stops = 0;
  size_t taken = 0;
  for (unsigned i = 0; i < REQUESTS; i++) {
    test_port.cpu = rng_below(&rng, cpus);
    reclaimer.locks = 0;
    const uint64_t before = cpu_locks(heap);
    void *block = quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_RECLAIM));
    stops += is_stop(cpu_locks(heap) - before - reclaimer.locks, cpus);
    assert_non_null(block);
    taken += test_size_of(heap, block);
  }
  printf("  MiB taken: %.1f, for %.1f\n", (double)taken / MIB, (double)REQUESTS * size / MIB);
  under("stops", stops, 200);
  at_most("bytes a block", (double)taken / REQUESTS, size);
}

PRESSURE_TEST(small_requests_leave_larger_blocks_alone) { ask_beside_larger_blocks(32, 2048, 8); }

PRESSURE_TEST(small_requests_of_another_size_leave_larger_blocks_alone) {
  ask_beside_larger_blocks(48, 512, 16);
}
