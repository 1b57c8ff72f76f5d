/* The reserve, and QUARRY_URGENT. */
#include "lender.h"
#include "test.h"

enum { HEAP = 2 << 20, RESERVE = 128 << 10 };

static quarry_t *heap_with_reserve(size_t reserve) {
  return test_heap_at(test_reserve(HEAP), HEAP, CONFIG(.cpus = 2, .reserve = reserve));
}

static size_t pool_free(quarry_t *heap) { return quarry_stat(heap, QUARRY_POOL_FREE); }

static void *urgent(quarry_t *heap, size_t size) {
  return quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_URGENT));
}

TEST_EACH(the_pool_is_smaller_by_the_reserve_in_whole_pages, reserve, 1, PAGE, PAGE + 1, RESERVE) {
  const size_t all = test_fill(heap_with_reserve(0), PAGE).count;
  const size_t reserved = (reserve + PAGE - 1) / PAGE;
  quarry_t *heap = heap_with_reserve(reserve);
  assert_int_equal(test_fill(heap, PAGE).count, all - reserved);
  assert_int_equal(pool_free(heap), reserved * PAGE);
  assert_int_equal(test_fill_with(heap, PAGE, QUARRY_URGENT).count, reserved);
  assert_int_equal(pool_free(heap), 0);
  test_audit(heap);
}

TEST_EACH(no_ordinary_request_touches_the_reserve, size, SAMPLE_SIZES, 200) {
  quarry_t *heap = heap_with_reserve(RESERVE);
  test_fill(heap, size);
  assert_null(quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_TRY)));
  assert_null(quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_NO_DRAIN)));
  assert_null(quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_RECLAIM)));
  assert_null(quarry_alloc_with(heap, REQUEST(.size = size, .below = UINTPTR_MAX)));
  assert_true(quarry_stat(heap, QUARRY_POOL_LEAST_FREE) >= RESERVE);
  assert_non_null(urgent(heap, size < PAGE ? size : PAGE)); /* it need not have a run */
  test_audit(heap);
}

TEST_EACH(a_cache_needs_urgency_for_the_reserve, size, 24, 1000, 5000) {
  quarry_t *heap = heap_with_reserve(RESERVE);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  const size_t count = test_take_objects(cache, HEAP).count;
  void *objects[5];
  assert_int_equal(quarry_cache_alloc_many(cache, objects, 5, NULL), 0);
  assert_true(quarry_stat(heap, QUARRY_POOL_LEAST_FREE) >= RESERVE);
  assert_non_null(quarry_cache_alloc_with(cache, REQUEST(.flags = QUARRY_URGENT)));
  assert_int_equal(quarry_cache_alloc_many(cache, objects, 5, REQUEST(.flags = QUARRY_URGENT)), 5);
  test_audit_cache(cache, count + 6);
}

TEST(no_cache_is_made_of_the_reserve) {
  quarry_t *heap = heap_with_reserve(RESERVE);
  test_fill(heap, PAGE);
  quarry_cache_t *cache = NULL;
  assert_int_equal(quarry_cache_create(heap, &cache, CACHE(.size = 8)), QUARRY_TOO_SMALL);
  assert_int_equal(pool_free(heap), RESERVE);
}

/* The reserve's pages lie right after the block, so it could grow in place. */
TEST(a_realloc_needs_urgency_for_the_reserve) {
  char *memory = test_reserve(HEAP);
  quarry_t *heap = test_heap_at(memory, HEAP, CONFIG(.reserve = RESERVE));
  const size_t size = 9 * PAGE - 100;
  char *block =
      quarry_alloc_with(heap, REQUEST(.size = size, .below = (uintptr_t)memory + 9 * PAGE));
  assert_ptr_equal(block, memory);
  test_garbage(block, size);
  test_fill(heap, PAGE);
  assert_null(quarry_realloc(heap, block, REQUEST(.size = size + PAGE)));
  assert_int_equal(pool_free(heap), RESERVE);
  block = quarry_realloc(heap, block, REQUEST(.size = size + PAGE, .flags = QUARRY_URGENT));
  assert_true(block && test_is_garbage(block, size));
  /* Shrinking takes nothing, so it works while the reserve is short. */
  test_fill_with(heap, PAGE, QUARRY_URGENT);
  assert_ptr_equal(quarry_realloc(heap, block, REQUEST(.size = 3 * PAGE - 100)), block);
  test_audit(heap);
}

TEST_IF(!test_padded && test_smp, a_drain_refills_the_reserve_first) {
  quarry_t *heap = heap_with_reserve(RESERVE);
  test_port.cpu = 1;
  test_free_all(heap, test_take(heap, PAGE, 8));
  test_port.cpu = 0;
  test_fill_with(heap, PAGE, QUARRY_URGENT | QUARRY_TRY);
  const size_t parked = quarry_stat(heap, QUARRY_BYTES_FREE);
  assert_int_equal(pool_free(heap), 0);
  assert_in_range(parked, PAGE, RESERVE);
  assert_null(quarry_alloc(heap, PAGE));
  assert_int_equal(pool_free(heap), parked);
}

TEST(what_an_urgent_request_has_carved_or_freed_serves_anyone) {
  quarry_t *heap = heap_with_reserve(RESERVE);
  test_fill(heap, PAGE);
  assert_null(quarry_alloc(heap, 64));
  char *block = urgent(heap, 64);
  assert_non_null(block);
  const size_t left = pool_free(heap);
  assert_int_not_equal(test_fill(heap, 64).count, 0);
  free_on(heap, 1, block);
  assert_ptr_equal(alloc_on(heap, 0, 64), block);
  assert_int_equal(pool_free(heap), left);
}

TEST(slabs_serve_only_urgent_requests_while_over_half_of_the_reserve_is_gone) {
  quarry_t *heap = heap_with_reserve(RESERVE);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 72));
  assert_true(quarry_alloc(heap, 64) && quarry_cache_alloc(cache));
  test_fill(heap, PAGE);
  while (pool_free(heap) > RESERVE / 2) assert_non_null(urgent(heap, PAGE - 100));
  assert_true(quarry_alloc(heap, 64) && quarry_cache_alloc(cache));
  quarry_trim(heap);
  char *page = urgent(heap, PAGE - 100);
  assert_int_equal(pool_free(heap), RESERVE / 2 - PAGE);
  assert_true(!quarry_alloc(heap, 64) && !quarry_cache_alloc(cache));
  assert_non_null(urgent(heap, 64));
  assert_non_null(quarry_cache_alloc_with(cache, REQUEST(.flags = QUARRY_URGENT)));
  quarry_free(heap, page);
  assert_true(quarry_alloc(heap, 64) && quarry_cache_alloc(cache));
  test_audit(heap);
}

/* So a request on another CPU finds all that is left, even if it may not drain. */
UNPADDED_TEST_EACH(nothing_is_parked_while_over_half_of_the_reserve_is_gone, size, 256, PAGE) {
  quarry_t *heap = heap_with_reserve(MIB);
  /* Free blocks in slabs would otherwise earn their class a magazine. */
  const struct test_blocks stock = test_take(heap, 256, 3000);
  for (size_t i = 0; i < stock.count; i += 2) quarry_free(heap, stock.at[i]);
  test_fill(heap, PAGE);
  while (pool_free(heap) >= MIB / 4) assert_non_null(urgent(heap, PAGE));
  for (unsigned i = 0; i < 40; i++) {
    char *block = urgent(heap, size);
    assert_non_null(block);
    if (i % 4) quarry_free(heap, block);
  }
  test_port.cpu = 1;
  test_fill_with(heap, size, QUARRY_URGENT | QUARRY_TRY);
  assert_null(urgent(heap, size));
}

TEST(pool_free_includes_the_reserve_and_pool_largest_does_not) {
  quarry_t *heap = heap_with_reserve(RESERVE);
  assert_int_equal(pool_free(heap), pool_free(heap_with_reserve(0)));
  const size_t largest = quarry_stat(heap, QUARRY_POOL_LARGEST);
  assert_int_equal(largest, pool_free(heap) - RESERVE);
  assert_null(quarry_alloc(heap, largest + 1));
  assert_non_null(quarry_alloc(heap, largest));
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LARGEST), 0);
  assert_non_null(urgent(heap, PAGE));
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LARGEST), 0);
}

TEST_EACH(a_reserve_may_be_larger_than_the_heap, reserve, HEAP, 8 * HEAP, SIZE_MAX) {
  const size_t sizes[] = {SAMPLE_SIZES};
  quarry_t *heap = heap_with_reserve(reserve);
  for (size_t i = 0; i < COUNT(sizes); i++) {
    assert_null(quarry_alloc(heap, sizes[i]));
    assert_non_null(urgent(heap, sizes[i]));
  }
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LARGEST), 0);
  test_audit(heap);
}

TEST(a_further_region_lifts_a_heap_above_its_reserve) {
  quarry_t *heap = heap_with_reserve(2 * HEAP);
  assert_int_equal(quarry_add_region(heap, test_reserve(2 * HEAP), 2 * HEAP), QUARRY_OK);
  assert_int_not_equal(test_fill(heap, PAGE).count, 0);
  assert_int_equal(pool_free(heap), 2 * HEAP);
}

TEST_EACH(urgency_goes_with_any_other_flag, flags, QUARRY_ZERO, QUARRY_RECLAIM, QUARRY_TRY,
          QUARRY_NO_DRAIN, QUARRY_ZERO | QUARRY_RECLAIM | QUARRY_NO_DRAIN,
          QUARRY_TRY | QUARRY_NO_DRAIN) {
  quarry_t *heap = test_heap_with(MIB, CONFIG(.reserve = RESERVE));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 200));
  test_fill(heap, PAGE);
  const struct quarry_request request = {.size = 200, .flags = flags | QUARRY_URGENT};
  void *blocks[] = {quarry_alloc_with(heap, &request), quarry_cache_alloc_with(cache, &request)};
  for (size_t i = 0; i < COUNT(blocks); i++) {
    assert_non_null(blocks[i]);
    if (flags & QUARRY_ZERO) assert_true(test_all_bytes(blocks[i], 200, 0));
  }
}

TEST_ON_BOTH(urgency_needs_no_reserve) {
  const size_t sizes[] = {SAMPLE_SIZES};
  struct lender lender = {.room = HEAP};
  quarry_t *heap = lender_start_either(&lender, borrows, CONFIG(.cpus = 1));
  for (size_t i = 0; i < COUNT(sizes); i++) assert_non_null(urgent(heap, sizes[i]));
  while (quarry_alloc(heap, PAGE)) continue;
  assert_null(urgent(heap, PAGE));
}
