/* What holds up no other CPU: QUARRY_TRY, QUARRY_NO_DRAIN, hopeless sizes and the pool's metrics.
 */
#include "lender.h"
#include "test.h"

static void *try(quarry_t *heap, size_t size) {
  return quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_TRY));
}

/* All that is free is one block that CPU 1 has parked. */
static quarry_t *heap_with_a_parked_block(size_t size, char **block) {
  quarry_t *heap = test_heap(16 * MIB, 2);
  *block = alloc_on(heap, 1, size);
  test_fill(heap, 64 * PAGE - 1);
  test_fill(heap, PAGE);
  test_fill(heap, size);
  quarry_free(heap, *block);
  return heap;
}

TEST_EACH_IF(!test_padded && test_smp, a_try_disturbs_no_other_cpu, size, 64, 1024, PAGE) {
  char *block;
  quarry_t *heap = heap_with_a_parked_block(size, &block);
  const uint64_t steals = test_counters(heap).steals;
  const uint64_t failed = quarry_stat(heap, QUARRY_FAILED_ALLOCS);
  test_port.cpu = test_port.fences = 0;
  char *got = try(heap, size);
  assert_null(try(heap, size));
  assert_null(try(heap, 2 * MIB));
  assert_int_equal(test_port.fences, 0);
  assert_int_equal(test_counters(heap).steals, steals);
  assert_int_equal(quarry_stat(heap, QUARRY_FAILED_ALLOCS), failed + 2 + !got);
  assert_ptr_equal(got ? got : quarry_alloc(heap, size), block);
}

/* A full heap parks nothing, so CPU 1 frees its pages while there is still room. */
TEST_IF(!test_padded && test_smp, a_try_fails_beside_pages_that_another_cpu_has_parked) {
  quarry_t *heap = test_heap(4 * MIB, 2);
  test_port.cpu = 1;
  test_free_all(heap, test_take(heap, PAGE, 30));
  test_port.cpu = 0;
  test_fill_with(heap, PAGE, QUARRY_TRY);
  assert_true(test_port.fences == 0 && test_counters(heap).steals == 0);
  assert_non_null(quarry_alloc(heap, PAGE));
}

static bool count_and_give_up(void *calls, const struct quarry_request *request, unsigned attempt) {
  require(request->flags & QUARRY_NO_DRAIN && attempt == 0);
  ++*(unsigned *)calls;
  return false;
}

TEST_IF(!test_padded && test_smp, no_drain_leaves_other_cpus_alone_but_asks_reclaim) {
  unsigned calls = 0;
  quarry_t *heap =
      test_heap_with(4 * MIB, CONFIG(.cpus = 2, .context = &calls, .reclaim = count_and_give_up));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 200));
  char *block = quarry_alloc(heap, PAGE);
  test_port.cpu = 1;
  test_free_all(heap, test_take(heap, PAGE, 30));
  test_port.cpu = 0;
  test_fill_with(heap, PAGE, QUARRY_NO_DRAIN);
  const struct quarry_request request = {.size = 3 * PAGE,
                                         .flags = QUARRY_NO_DRAIN | QUARRY_RECLAIM};
  assert_null(quarry_alloc_with(heap, &request));
  assert_null(quarry_realloc(heap, block, &request));
  assert_null(quarry_cache_alloc_with(cache, &request));
  assert_int_equal(quarry_cache_alloc_many(cache, (void *[2]){0}, 2, &request), 0);
  assert_int_equal(calls, 4);
  assert_true(test_port.fences == 0 && test_counters(heap).steals == 0);
  assert_non_null(quarry_alloc(heap, 3 * PAGE));
}

TEST(no_drain_borrows_and_repays) {
  struct lender lender = {.room = 2 * MIB, .packs = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .granule = 64 * KIB));
  free_on(heap, 1, alloc_on(heap, 1, 64));
  test_port.cpu = 0;
  char *block = quarry_alloc_with(heap, REQUEST(.size = MIB - 99, .flags = QUARRY_NO_DRAIN));
  assert_true(block && lender.request.flags == QUARRY_NO_DRAIN);
  quarry_free(heap, block);
  assert_non_null(quarry_alloc_with(heap, REQUEST(.size = 5 * MIB / 4, .flags = QUARRY_NO_DRAIN)));
  assert_null(quarry_alloc_with(heap, REQUEST(.size = MIB, .flags = QUARRY_NO_DRAIN)));
  assert_int_not_equal(lender.returned, 0);
  assert_true(test_port.fences == 0 && test_counters(heap).steals == 0);
}

UNPADDED_TEST_EACH(a_try_uses_its_own_cpus_cache, size, 64, 1024, PAGE) {
  char *block;
  quarry_t *heap = heap_with_a_parked_block(size, &block);
  assert_ptr_equal(try(heap, size), block);
}

TEST_EACH(a_try_uses_the_pool, size, SAMPLE_SIZES, 2 * MIB, 17 * MIB) {
  quarry_t *heap = test_heap_at(test_reserve(40 * MIB), 40 * MIB, CONFIG(.cpus = 2));
  free_on(heap, 1, alloc_on(heap, 1, 64));
  test_port.cpu = 0;
  assert_aligned(try(heap, size), plain_alignment(size));
  assert_int_equal(test_port.fences, 0);
  char *block = quarry_alloc_with(heap, REQUEST(.size = 99, .flags = QUARRY_TRY | QUARRY_ZERO));
  assert_true(block && test_all_bytes(block, 99, 0));
}

static bool forbidden(void *context, const struct quarry_request *request, unsigned attempt) {
  test_fail("reclaim was called: %p, %zu, %u", context, request->size, attempt);
}

TEST(a_try_calls_no_hook) {
  struct lender lender = {.room = 4 * MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .reclaim = forbidden));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 100 * KIB));
  char *block = quarry_alloc(heap, 8);
  const size_t asked = lender.asked;
  const struct quarry_request request = {.size = MIB, .flags = QUARRY_TRY};
  assert_null(quarry_alloc_with(heap, &request));
  assert_null(quarry_realloc(heap, block, &request));
  while (try(heap, PAGE)) continue;
  assert_null(quarry_cache_alloc_with(cache, &request));
  assert_int_equal(quarry_cache_alloc_many(cache, (void *[2]){0}, 2, &request), 0);
  assert_true(lender.asked == asked && test_port.fences == 0);
}

TEST(a_try_that_would_reclaim_is_malformed) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 8));
  char *block = quarry_alloc(heap, 8);
  const struct test_stats before = test_stats(heap);
  const struct quarry_request request = {.size = 8, .flags = QUARRY_TRY | QUARRY_RECLAIM};
  assert_null(quarry_alloc_with(heap, &request));
  assert_null(quarry_realloc(heap, block, &request));
  assert_null(quarry_cache_alloc_with(cache, &request));
  assert_int_equal(quarry_cache_alloc_many(cache, (void *[2]){0}, 2, &request), 0);
  test_same_stats(heap, before);
}

TEST(a_size_that_no_region_could_hold_calls_no_hook) {
  struct lender lender = {.room = MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .reclaim = forbidden));
  char *block = quarry_alloc(heap, 8);
  const size_t asked = lender.asked;
  const uint64_t sizes[] = {SIZE_MAX, SIZE_MAX - PAGE + 1, 1ull << 42, 1ull << 63};
  for (size_t i = 0; i < COUNT(sizes); i++) {
    const struct quarry_request request = {.size = sizes[i], .flags = QUARRY_RECLAIM};
    if (request.size != sizes[i]) continue;
    assert_null(quarry_alloc_with(heap, &request));
    assert_null(quarry_realloc(heap, block, &request));
  }
  assert_true(lender.asked == asked && test_port.fences == 0);
}

TEST(a_size_above_every_region_holds_up_no_cpu) {
  quarry_t *heap = test_heap(MIB, 2);
  assert_int_equal(quarry_add_region(heap, test_memory(2 * MIB), 2 * MIB), QUARRY_OK);
  free_on(heap, 1, alloc_on(heap, 1, 64));
  const uint64_t pool = quarry_stat(heap, QUARRY_POOL_FREE);
  assert_null(alloc_on(heap, 0, 2 * MIB + 1));
  assert_null(quarry_alloc(heap, 20 * MIB));
  assert_int_equal(test_port.fences, 0);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_FREE), pool);
}

UNPADDED_TEST(the_pool_says_what_it_has_and_the_least_that_it_had) {
  quarry_t *heap = test_heap(4 * MIB, 2);
  const uint64_t all = quarry_stat(heap, QUARRY_BYTES_FREE);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_FREE), all);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LEAST_FREE), all);
  char *large = quarry_alloc(heap, 300 * PAGE), *small = quarry_alloc(heap, 100 * PAGE);
  quarry_free(heap, large);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_FREE), all - 100 * PAGE);
  quarry_free(heap, small);
  assert_int_equal(quarry_add_region(heap, test_memory(MIB), MIB), QUARRY_OK);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_FREE), quarry_stat(heap, QUARRY_BYTES_FREE));
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LEAST_FREE), all - 400 * PAGE);
  test_capacity(heap, 512);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LEAST_FREE), 0);
}

TEST(the_pools_free_bytes_take_no_lock) {
  quarry_t *heap = test_heap(MIB, 2);
  assert_true(quarry_stat(heap, QUARRY_POOL_FREE) && quarry_stat(heap, QUARRY_POOL_LEAST_FREE));
  assert_int_equal(test_port.calls, 0);
  assert_int_equal(test_counters(heap).pool_acquisitions, 0);
}

static void note_longest(void *longest, const struct qr_extent *extent) {
  if (extent->kind == QR_EXTENT_FREE && extent->size > *(size_t *)longest)
    *(size_t *)longest = extent->size;
}

UNPADDED_TEST(the_largest_size_can_be_had_and_is_within_a_page_of_the_longest_run) {
  quarry_t *heap = test_heap(2 * MIB, 2);
  assert_int_equal(quarry_add_region(heap, test_memory(2 * MIB) + PAGE, MIB), QUARRY_OK);
  struct rng rng = rng_seed(1, 0);
  char *blocks[100] = {0};
  for (unsigned step = 0; step < 1500; step++) {
    char **block = &blocks[rng_below(&rng, COUNT(blocks))];
    free_on(heap, rng_below(&rng, 2), *block);
    *block = quarry_alloc(heap, rng_between(&rng, 1, step / 50 % 2 ? 120 * KIB : 20 * KIB));
    size_t longest = 0;
    qr_inspect_extents(heap, note_longest, &longest);
    const uint64_t locks = test_counters(heap).cache_acquisitions;
    test_port.fences = 0;
    const size_t largest = quarry_stat(heap, QUARRY_POOL_LARGEST);
    assert_true(test_port.fences == 0 && test_counters(heap).cache_acquisitions == locks);
    assert_in_range(largest, longest > PAGE ? longest - PAGE : 0, longest);
    void *proof = try(heap, largest);
    assert_true(proof || largest == 0);
    quarry_free(heap, proof);
  }
}
