/* Promise 3: what one CPU can park has a bound. Each test frees far more than the bound. */
#include "documented.h"
#include "test.h"

static size_t held(quarry_t *heap) { return test_counters(heap).held; }

static quarry_t *roomy_heap(void) {
  return test_heap_at(test_reserve(256 * MIB), 256 * MIB, FINE(.cpus = 2));
}

static size_t parked_kb(quarry_t *heap) { return test_reported(test_report(heap), REPORT_PARKED); }

/* CPU 1 frees its own blocks and CPU 0's, mixed. */
static void check_class(size_t size, bool objects) {
  quarry_t *heap = roomy_heap();
  quarry_cache_t *cache = objects ? test_cache(heap, CACHE(.size = size)) : NULL;
  const size_t most = most_parked_blocks(size, objects), count = 6 * most;
  struct test_blocks blocks = test_list(count);
  for (; blocks.count < count; blocks.count++) {
    test_port.cpu = blocks.count >= count / 2;
    blocks.at[blocks.count] = cache ? quarry_cache_alloc(cache) : quarry_alloc(heap, size);
  }
  quarry_trim(heap);
  test_shuffle(blocks, size);
  size_t peak = 0;
  for (size_t i = 0; i < count; i++) {
    quarry_free(heap, blocks.at[i]);
    const size_t kb = i % (most / 8 + 1) ? 0 : parked_kb(heap);
    if (kb > peak) peak = kb;
  }
  assert_in_range(peak, size >= 16, most * size / KIB);
}

UNPADDED_TEST_EACH(what_a_cpu_parks_of_a_class_is_bounded, size, CLASS_SIZES, 48, 1280, 2 * PAGE,
                   3 * PAGE, 8 * PAGE) {
  check_class(size, false);
}

UNPADDED_TEST_EACH(what_a_cpu_parks_of_a_cache_is_bounded, size, 8, 200, PAGE, 20 * KIB) {
  check_class(size, true);
}

/* Each parked block may hold a slab out of the pool, and the slab's header may hold a page. */
UNPADDED_TEST_EACH(only_parked_blocks_hold_slabs, size, 256, 1024, 3072) {
  quarry_t *heap = roomy_heap();
  const size_t most = (most_parked_blocks(size, false) + MOST_EMPTY_SLABS) * (SLAB + PAGE);
  test_free_scattered(heap, test_take(heap, size, 4 * most / size), 1, 1);
  assert_in_range(held(heap), 1, most);
}

UNPADDED_TEST(a_long_run_is_never_parked) {
  quarry_t *heap = roomy_heap();
  test_free_all(heap, test_take(heap, SLAB + 1, 10));
  assert_int_equal(held(heap), 0);
}

/* A growing CPU takes no more ahead of need than it has used, and at most a batch. */
UNPADDED_TEST_EACH(what_a_cpu_takes_ahead_is_small, size, 64, 2048, PAGE) {
  quarry_t *heap = roomy_heap();
  for (size_t used = PAGE; used <= 2 * MIB; used += PAGE) {
    for (size_t i = 0; i < PAGE / size; i++) assert_non_null(quarry_alloc(heap, size));
    const size_t batch = size < PAGE ? 128 * KIB + 3 * SLAB : MIB;
    assert_in_range(held(heap), used, used + (used < batch ? used + 4 * PAGE : batch));
  }
}

TEST_EACH_IF(!test_padded && test_smp, remote_frees_do_not_wait_for_a_sleeping_owner, size, 512,
             PAGE) {
  quarry_t *heap = roomy_heap();
  const struct test_blocks blocks = test_take(heap, size, 32 * MIB / size);
  test_port.cpu = 1;
  test_free_all(heap, blocks);
  assert_in_range(held(heap), 0, 4 * most_parked_blocks(size, false) * size);
  assert_int_equal(test_port.fences, 0);
}

TEST_IF(!test_padded && test_smp, a_cpu_uses_its_outbox_before_it_fails) {
  quarry_t *heap = test_heap(8 * MIB, 2);
  const struct test_blocks blocks = test_take(heap, 256, 2);
  for (size_t i = 0; i < blocks.count; i++) free_on(heap, 1, blocks.at[i]);
  const struct quarry_request request = {.size = 256, .flags = QUARRY_TRY};
  size_t found = 0;
  for (char *block; (block = quarry_alloc_with(heap, &request));)
    found += block == blocks.at[0] || block == blocks.at[1];
  assert_int_equal(found, 2);
  test_audit(heap);
}

TEST_EACH_IF(!test_padded && test_smp, a_cpu_does_not_live_on_its_outbox_for_good, sizes, 1, 2, 8) {
  quarry_t *heap = roomy_heap();
  for (size_t i = 1; i <= sizes; i++) free_on(heap, 1, alloc_on(heap, 0, 16 * i));
  uint64_t before = 0;
  for (unsigned round = 0; round < 1000; round++) {
    if (round == 900) before = test_counters(heap).class_acquisitions;
    for (size_t i = 1; i <= sizes; i++) quarry_free(heap, quarry_alloc(heap, 16 * i));
  }
  assert_int_equal(test_counters(heap).class_acquisitions, before);
}

UNPADDED_TEST_EACH(a_freed_run_is_reused_without_the_pool, limit, 8 * MIB, 256 * MIB) {
  char *memory = test_reserve(256 * MIB);
  quarry_t *heap = test_heap_at(memory, 256 * MIB, NULL);
  assert_non_null(quarry_alloc_with(heap, REQUEST(.size = 8, .below = (uintptr_t)memory + limit)));
  for (unsigned i = 0; i < 10; i++) quarry_free(heap, quarry_alloc(heap, 3 * PAGE));
  const uint64_t before = test_counters(heap).pool_acquisitions;
  for (unsigned i = 0; i < 10; i++) quarry_free(heap, quarry_alloc(heap, 3 * PAGE));
  assert_int_equal(test_counters(heap).pool_acquisitions, before);
}

TEST_IF(!test_padded && test_smp, a_full_heap_parks_no_page_that_another_cpu_might_need) {
  quarry_t *heap = test_heap(8 * MIB, 2);
  const struct test_blocks pages = test_fill(heap, PAGE);
  for (size_t freed = 1; freed <= 3; freed++) {
    quarry_free(heap, pages.at[freed]);
    assert_int_equal(quarry_stat(heap, QUARRY_POOL_FREE), freed * PAGE);
  }
}

/* Each may park an eighth of its share, so together they park no more than one would alone. */
TEST_EACH_IF(!test_padded && test_smp, all_cpus_together_park_an_eighth_of_the_pages, cpus, 2, 8) {
  quarry_t *heap = test_heap(8 * MIB, cpus);
  for (unsigned cpu = 0; cpu < cpus; cpu++) {
    test_port.cpu = cpu;
    test_free_all(heap, test_take(heap, PAGE, 400));
  }
  assert_in_range(held(heap), PAGE, MIB);
}

UNPADDED_TEST(a_lone_cpu_parks_no_more_pages_than_the_pool_has) {
  quarry_t *heap = test_heap(8 * MIB, 1);
  const struct test_blocks pages = test_fill(heap, PAGE);
  for (size_t freed = 1; freed <= 100; freed++) {
    quarry_free(heap, pages.at[freed]);
    assert_true(2 * quarry_stat(heap, QUARRY_POOL_FREE) >= freed * PAGE);
  }
}
