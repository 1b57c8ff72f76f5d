/* Promise 3: what one CPU can park has a bound. Each test frees far more than the bound. */
#include "documented.h"
#include "test.h"

static size_t held(quarry_t *heap) { return test_counters(heap).held; }

static quarry_t *roomy_heap(void) {
  return test_heap_at(test_reserve(256 * MIB), 256 * MIB, CONFIG(.cpus = 2));
}

static struct test_blocks take(quarry_t *heap, size_t size, size_t count) {
  const struct test_blocks blocks = {(char **)test_reserve(count * sizeof(char *)), count};
  for (size_t i = 0; i < count; i++) assert_non_null(blocks.at[i] = alloc_on(heap, 0, size));
  return blocks;
}

/* Leaves one block live in each of about so many slabs, and nothing parked. */
static struct test_blocks one_in_each_slab(quarry_t *heap, size_t size, size_t slabs) {
  struct test_blocks blocks = take(heap, size, slabs * (SLAB / size));
  bool *has_one = (bool *)test_reserve(256 * MIB / SLAB);
  size_t kept = 0;
  for (size_t i = 0; i < blocks.count; i++) {
    bool *seen = &has_one[(uintptr_t)blocks.at[i] % (256 * MIB) / SLAB];
    if (*seen)
      quarry_free(heap, blocks.at[i]);
    else
      blocks.at[kept++] = blocks.at[i];
    *seen = true;
  }
  quarry_trim(heap);
  assert_int_equal(held(heap), kept * SLAB);
  return (struct test_blocks){blocks.at, kept};
}

/* The worst case: every block that is kept at hand is all that holds its slab. */
UNPADDED_TEST_EACH(what_a_cpu_parks_of_a_class_is_bounded, size, CLASS_SIZES) {
  quarry_t *heap = roomy_heap();
  const size_t most = most_hints(size) + MOST_SPARES;
  const struct test_blocks blocks = one_in_each_slab(heap, size, most + most / 2);
  for (size_t left = blocks.count; left--;) {
    quarry_free(heap, blocks.at[left]);
    assert_in_range(held(heap) / SLAB - left, 0, most);
  }
}

UNPADDED_TEST_EACH(what_a_cpu_parks_of_runs_is_bounded, pages, 2, 3, 4, 5, 8, 9) {
  quarry_t *heap = roomy_heap();
  const struct test_blocks blocks = take(heap, pages * PAGE, 4 * MOST_PARKED_IN_RUNS / PAGE);
  for (size_t left = blocks.count; left--;) {
    quarry_free(heap, blocks.at[left]);
    assert_in_range(held(heap) - left * pages * PAGE, 0, MOST_PARKED_IN_RUNS);
  }
}

UNPADDED_TEST_EACH(what_a_cpu_parks_in_all_is_bounded, scattered, false, true) {
  const size_t sizes[] = {2 * PAGE, 3 * PAGE, 8 * PAGE, 9 * PAGE, PAGE, 2048, 1024, 512, 256};
  quarry_t *heap = roomy_heap();
  size_t hints = 0;
  for (size_t i = 0; i < COUNT(sizes); i++) {
    if (sizes[i] <= PAGE) hints += most_hints(sizes[i]);
    const struct test_blocks blocks = take(heap, sizes[i], 2 * MOST_PARKED(hints) / sizes[i]);
    if (scattered)
      test_free_scattered(heap, blocks, 1, i);
    else
      test_free_all(heap, blocks);
    assert_in_range(held(heap), 0, MOST_PARKED(hints));
  }
}

/* A growing CPU takes slabs ahead of need, but few beside those that it has used. */
UNPADDED_TEST(what_a_cpu_takes_ahead_is_small) {
  quarry_t *heap = roomy_heap();
  for (size_t used = 1; used <= 200; used++) {
    take(heap, 2048, SLAB / 2048);
    assert_in_range(held(heap) / SLAB - used, 0, used < 40 ? used / 5 + 1 : MOST_SPARES);
  }
}

/* A CPU that only allocates collects remote frees before it takes more from the pool, and then
 * keeps no more of them than the bound. */
UNPADDED_TEST_EACH(remote_frees_stay_parked_only_until_collected, size, 512, PAGE) {
  quarry_t *heap = roomy_heap();
  const size_t most = MOST_PARKED(most_hints(size));
  const struct test_blocks blocks = take(heap, size, 4 * most / size);
  test_port.cpu = 1;
  test_free_all(heap, blocks);
  const size_t before = held(heap);
  size_t live = 0;
  for (; held(heap) == before; live += size) assert_non_null(alloc_on(heap, 0, size));
  assert_in_range(live, 0, most);
  assert_in_range(held(heap), 0, live + most);
}

/* Only low memory is kept out of the caches, and a limit above the heap does not make any low. */
UNPADDED_TEST_EACH(a_freed_run_is_reused_without_the_pool, limit, 8 * MIB, 256 * MIB) {
  char *memory = test_reserve(256 * MIB);
  quarry_t *heap = test_heap_at(memory, 256 * MIB, NULL);
  assert_non_null(quarry_alloc_with(heap, REQUEST(.size = 8, .below = (uintptr_t)memory + limit)));
  quarry_free(heap, quarry_alloc(heap, 3 * PAGE));
  const uint64_t before = test_counters(heap).pool_acquisitions;
  for (unsigned i = 0; i < 10; i++) quarry_free(heap, quarry_alloc(heap, 3 * PAGE));
  assert_int_equal(test_counters(heap).pool_acquisitions, before);
}
