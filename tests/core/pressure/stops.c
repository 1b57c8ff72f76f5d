/* How often a CPU holds up the others, counted in the port's fences, and what the fast paths pay so
 * that it can. */
#include "page_cache.h"

#include <stdio.h>

static bool evict(void *context, const struct quarry_request *request, unsigned attempt) {
  struct page_cache *cache = context;
  require(request->size == PAGE && attempt == 0);
  page_cache_evict(cache);
  return true;
}

PRESSURE_TEST_EACH(a_full_machine_seldom_stops, cpus, 1, 4, 64, 256) {
  const size_t total = GIB / PAGE + 20000;
  struct page_cache cache = {.pages = test_list(total).at};
  cache.heap = test_heap_at(aligned_memory(GIB), GIB,
                            FINE(.cpus = cpus, .context = &cache, .reclaim = evict));
  struct rng rng = rng_seed(1, 0);
  for (; cache.next < total; cache.next++) {
    test_port.cpu = rng_below(&rng, cpus);
    require(cache.pages[cache.next] =
                quarry_alloc_with(cache.heap, REQUEST(.size = PAGE, .flags = QUARRY_RECLAIM)));
  }
  at_most("fences a call of the hook", (double)test_port.fences / cache.evictions, 2);
}

/* Half of the heap is free, but one page of every MiB is live. */
static quarry_t *heap_without_a_huge_page(unsigned cpus) {
  quarry_t *heap = fine_heap(256 * MIB, cpus);
  const struct test_blocks pages = test_fill(heap, PAGE);
  for (size_t i = 0; i < pages.count; i++)
    if ((uintptr_t)pages.at[i] % MIB >= MIB / 2) quarry_free(heap, pages.at[i]);
  return heap;
}

static unsigned long fences_with_huge_requests(unsigned flags) {
  enum { CPUS = 64, CALLS = 50000 };
  quarry_t *heap = heap_without_a_huge_page(CPUS);
  struct rng rng = rng_seed(2, 0);
  test_port.fences = test_instructions = 0;
  for (unsigned call = 0; call < CALLS; call++) {
    test_port.cpu = rng_below(&rng, CPUS);
    if (call % 100 == 0)
      assert_null(quarry_alloc_with(heap, REQUEST(.size = 2 * MIB, .flags = flags)));
    else
      quarry_free(heap, quarry_alloc(heap, size_of_common_mix(&rng)));
  }
  printf("  instructions a step, %s QUARRY_TRY: %.0f\n", flags ? "with" : "without",
         (double)test_instructions / CALLS);
  return test_port.fences;
}

COUNTED_TEST(a_try_in_vain_stops_nobody) {
  assert_int_not_equal(fences_with_huge_requests(0), 0);
  at_most("fences", fences_with_huge_requests(QUARRY_TRY), 0);
}

/* Size 0 stands for an object cache. Without a macro there is a lock, which shows that barriers are
 * being counted. */
TEST_EACH_IF(COUNTED, a_warm_pair_has_no_more_barriers_than_the_port_needs, size, 0, 2, 64, 3000,
             PAGE) {
  enum { PAIRS = 1000 };
  quarry_t *heap = fine_heap(64 * MIB, 2);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 200));
  uint64_t locks = 0;
  for (unsigned pair = 0; pair < 2 * PAIRS; pair++) {
    if (pair == PAIRS) {
      locks = test_counters(heap).cache_acquisitions;
      test_barriers = test_instructions = 0;
    }
    if (size)
      quarry_free(heap, quarry_alloc(heap, size));
    else
      quarry_cache_free(cache, quarry_cache_alloc(cache));
  }
  const double barriers = (double)test_barriers / PAIRS;
  printf("  instructions a pair: %.1f\n", (double)test_instructions / PAIRS);
  at_most("barriers a pair", barriers, test_fenced ? 0 : test_unique_cpus ? 1 : 2);
  assert_true(test_unique_cpus ? test_counters(heap).cache_acquisitions == locks : barriers >= 1);
}
