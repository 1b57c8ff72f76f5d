/* Promise 8: no call holds the machine up for caches or pieces that have nothing to do with it. */
#include "bursts.h"

/* A live object in each keeps a slab, so no cache can be passed over as unused. */
static quarry_t *heap_with_caches(size_t bytes, unsigned cpus, size_t caches) {
  quarry_t *heap = fine_heap(bytes, cpus);
  for (size_t i = 0; i < caches; i++) {
    test_port.cpu = i % cpus;
    require(quarry_cache_alloc(test_cache(heap, CACHE(.size = 64))));
  }
  return heap;
}

/* The refusal that ends the fill takes back all that is parked. */
static void refuse_beside_caches(unsigned cpus, size_t size) {
  quarry_t *heap = heap_with_caches(128 * MIB, cpus, 1000);
  count_until_null(heap, PAGE);
  test_port.longest_masked = 0;
  assert_null(quarry_alloc(heap, size));
  assert_true(test_port.longest_masked > 0);
  at_most("instructions masked", test_port.longest_masked, 400000);
}

COUNTED_TEST(a_refusal_does_not_visit_every_cache_on_every_cpu) { refuse_beside_caches(64, PAGE); }

COUNTED_TEST(a_large_refusal_does_not_visit_every_cache_on_more_cpus) {
  refuse_beside_caches(128, MIB);
}

static void do_nothing(void *context, void *object) {
  (void)context;
  (void)object;
}

/* Each cache has one slab, which only a drain empties. Those of the one CPU can then be retired at
 * once, and those of the other cannot. */
static double stop_beside_destructors(size_t caches, unsigned cpu_with_destructors) {
  quarry_t *heap = fine_heap(512 * MIB, 2);
  for (size_t i = 0; i < caches; i++) {
    test_port.cpu = i % 2;
    const bool destructs = test_port.cpu == cpu_with_destructors;
    quarry_cache_t *cache = test_cache(heap, CACHE(.size = 256, .construct = do_nothing,
                                                   .destruct = destructs ? do_nothing : NULL));
    quarry_cache_free(cache, quarry_cache_alloc(cache));
  }
  test_port.longest_masked = 0;
  assert_null(quarry_alloc(heap, quarry_stat(heap, QUARRY_POOL_FREE) + caches * PAGE + PAGE));
  return test_port.longest_masked;
}

COUNTED_TEST_EACH(a_stop_is_linear_in_the_caches_with_empty_slabs, cpu, 0, 1) {
  at_most("cost of 4 times the caches",
          stop_beside_destructors(2000, cpu) / stop_beside_destructors(500, cpu), 4.5);
}

static void ask_of_a_roomy_heap(size_t bytes, struct bursts bursts, size_t size) {
  quarry_t *heap = fine_heap(bytes, bursts.cpus);
  run_bursts(heap, bursts);
  at_least("% of the heap in the pool", percent(quarry_stat(heap, QUARRY_POOL_FREE), bytes),
           100.0 * 15 / 16);
  test_port.fences = 0;
  const uint64_t before = cpu_locks(heap);
  assert_non_null(quarry_alloc(heap, size));
  at_most("stops", is_stop(cpu_locks(heap) - before, bursts.cpus), 0);
  at_most("fences", test_port.fences, 0);
}

PRESSURE_TEST(a_huge_request_that_the_pool_can_serve_stops_nobody) {
  ask_of_a_roomy_heap(16 * GIB, (struct bursts){.cpus = 64, .caches = 200, .objects = 64},
                      16 * MIB);
}

PRESSURE_TEST(a_huge_request_of_an_odd_size_stops_nobody) {
  ask_of_a_roomy_heap(GIB, (struct bursts){.cpus = 8, .caches = 20, .objects = 64},
                      100 * MIB + PAGE);
}

static double cost_of_a_metric(enum quarry_metric metric, size_t caches) {
  quarry_t *heap = heap_with_caches(32 * KIB * caches, 4, caches);
  test_instructions = 0;
  assert_true(quarry_stat(heap, metric) > 0);
  return test_instructions;
}

COUNTED_TEST_EACH(a_statistic_is_linear_in_the_caches, metric, QUARRY_BYTES_FREE,
                  QUARRY_BYTES_LIVE) {
  at_most("instructions with 10,000 caches over those with 1,000",
          cost_of_a_metric(metric, 10000) / cost_of_a_metric(metric, 1000), 15);
}

struct release_cost {
  uint64_t locks, instructions;
};

/* The host packs its pieces, so these are about the lowest, the middle and the highest. A release
 * that asks for more than the page must also find out that there is no other. */
static struct release_cost dearest_release(size_t pieces) {
  struct lender lender = host_with(GIB);
  quarry_t *heap = lender_start(&lender, FINE(.granule = PAGE));
  struct test_blocks pages = test_list(lender.budget / PAGE);
  while (lender.pieces < pieces) {
    char *page = quarry_alloc(heap, PAGE);
    require(page);
    if (lender_has_lent(&lender, page)) pages.at[pages.count++] = page;
  }
  quarry_release(heap, SIZE_MAX);
  const size_t places[] = {0, pages.count / 2, pages.count - 2};
  const size_t wishes[] = {PAGE, SIZE_MAX};
  struct release_cost worst = {0};
  for (size_t place = 0; place < COUNT(places); place++) {
    for (size_t wish = 0; wish < COUNT(wishes); wish++) {
      quarry_free(heap, pages.at[places[place] + wish]);
      const uint64_t before = test_counters(heap).pool_acquisitions;
      test_instructions = 0;
      assert_true(quarry_release(heap, wishes[wish]) >= PAGE);
      if (test_instructions > worst.instructions) worst.instructions = test_instructions;
      const uint64_t locks = test_counters(heap).pool_acquisitions - before;
      if (locks > worst.locks) worst.locks = locks;
    }
  }
  return worst;
}

/* The instructions would show a walk over all the pieces that takes the lock only once. */
COUNTED_TEST(releasing_a_page_grows_with_the_logarithm_of_the_pieces) {
  const double logarithms = 16.0 / 6;
  const struct release_cost few = dearest_release(64);
  const struct release_cost many = dearest_release(65536);
  at_most("the pool's lock among 65,536", many.locks, logarithms * few.locks);
  at_most("instructions among 65,536", many.instructions, logarithms * few.instructions);
}
