/* A heap with room but no free slab. A small request then takes a larger block or a page, without
 * stopping every CPU each time, and only until there is something better. */
#include "documented.h"
#include "test.h"

/* Half of every 32 KB is free, in blocks of `filler` bytes. The rest stays live in `blocks`. */
static quarry_t *half_full(size_t filler, struct test_blocks *blocks) {
  quarry_t *heap = test_heap_at(test_reserve(8 * MIB), 8 * MIB, CONFIG(.cpus = 2));
  *blocks = test_fill(heap, filler);
  test_fill(heap, PAGE);
  for (size_t i = 0; i < blocks->count; i++) {
    if ((uintptr_t)blocks->at[i] % SLAB < SLAB / 2) continue;
    quarry_free(heap, blocks->at[i]);
    blocks->at[i] = NULL;
  }
  return heap;
}

#define FILLERS 256, 1024, PAGE, 4 * PAGE

TEST_EACH_IF(test_fenced && !test_padded, stand_ins_seldom_stop_every_cpu, filler, FILLERS) {
  struct test_blocks blocks;
  quarry_t *heap = half_full(filler, &blocks);
  test_port.fences = 0;
  for (unsigned i = 0; i < 640; i++) {
    char *block = quarry_alloc(heap, 64);
    assert_non_null(block);
    if (i % 2) quarry_free(heap, block);
  }
  assert_in_range(test_port.fences, 1, 640 / 32);
  test_audit(heap);
}

UNPADDED_TEST_EACH(a_stand_in_is_the_smallest_at_hand, filler, FILLERS) {
  struct test_blocks blocks;
  quarry_t *heap = half_full(filler, &blocks);
  for (unsigned i = 0; i < 300; i++)
    assert_int_equal(test_size_of(heap, quarry_alloc(heap, 64)), filler < PAGE ? filler : PAGE);
}

/* The larger class has far more free blocks than its stack holds, and the pool has lone pages. */
UNPADDED_TEST(a_larger_class_stands_in_before_a_page) {
  quarry_t *heap = test_heap_at(test_reserve(MIB), MIB, CONFIG(.cpus = 2));
  char *pages = quarry_alloc(heap, 3 * PAGE);
  const struct test_blocks blocks = test_fill(heap, 2048);
  quarry_free(heap, pages);
  for (size_t i = 0; i < blocks.count; i++)
    if ((uintptr_t)blocks.at[i] % PAGE) quarry_free(heap, blocks.at[i]);
  for (unsigned i = 0; i < 150; i++)
    assert_int_equal(test_size_of(heap, quarry_alloc(heap, 64)), 2048);
}

static void free_a_slab(quarry_t *heap, struct test_blocks blocks) {
  size_t i = blocks.count / 2;
  while (!blocks.at[i]) i++;
  quarry_free(heap, blocks.at[i]);
}

/* The other CPU parks a new slab, so the pool still has none. */
UNPADDED_TEST(stand_ins_end_soon_after_another_cpu_has_a_block) {
  struct test_blocks blocks;
  quarry_t *heap = half_full(4 * PAGE, &blocks);
  assert_int_equal(test_size_of(heap, quarry_alloc(heap, 64)), PAGE);
  test_port.cpu = 1;
  free_a_slab(heap, blocks);
  assert_int_equal(test_size_of(heap, quarry_alloc(heap, 64)), 64);
  unsigned pages = 0;
  for (unsigned i = 0; i < 200; i++) pages += test_size_of(heap, alloc_on(heap, 0, 64)) != 64;
  assert_in_range(pages, 0, 64);
}

/* CPU 0 gets a slab from the pool or from CPU 1, and then needs a class that only CPU 1 has. */
UNPADDED_TEST_EACH(a_cpu_that_has_found_better_takes_no_more_stand_ins, from_pool, false, true) {
  quarry_t *heap = test_heap_at(test_reserve(8 * MIB), 8 * MIB, CONFIG(.cpus = 2));
  assert_true(alloc_on(heap, 1, 16) && quarry_alloc(heap, 32));
  test_port.cpu = 0;
  const struct test_blocks blocks = test_fill(heap, 4 * PAGE);
  test_fill(heap, PAGE);
  for (size_t i = 0; i < blocks.count; i++) {
    if ((uintptr_t)blocks.at[i] % SLAB == 0) continue;
    quarry_free(heap, blocks.at[i]);
    blocks.at[i] = NULL;
  }
  if (from_pool) {
    assert_int_equal(test_size_of(heap, quarry_alloc(heap, 64)), PAGE);
    free_a_slab(heap, blocks);
    quarry_trim(heap);
  }
  const size_t size = from_pool ? 64 : 32;
  assert_int_equal(test_size_of(heap, quarry_alloc(heap, size)), size);
  assert_int_equal(test_size_of(heap, quarry_alloc(heap, 16)), 16);
}

/* A page is no stand-in for a page. */
TEST_IF(test_fenced && !test_padded, lone_pages_serve_pages_without_stopping_any_cpu) {
  struct test_blocks blocks;
  quarry_t *heap = half_full(4 * PAGE, &blocks);
  test_port.fences = 0;
  for (unsigned i = 0; i < 300; i++) assert_non_null(quarry_alloc(heap, PAGE));
  assert_int_equal(test_port.fences, 0);
}

UNPADDED_TEST(lone_pages_seldom_take_the_pools_lock) {
  struct test_blocks blocks;
  quarry_t *heap = half_full(4 * PAGE, &blocks);
  quarry_trim(heap);
  const uint64_t before = test_counters(heap).pool_acquisitions;
  for (unsigned i = 0; i < 400; i++) assert_non_null(quarry_alloc(heap, PAGE));
  /* Each request looks for a slab first. */
  assert_in_range(test_counters(heap).pool_acquisitions - before, 1, 400 + 400 / 2);
}

/* The only free pages are a row of four, of which the lower two have been asked for as low. */
UNPADDED_TEST(no_low_page_is_parked_beside_a_lone_page) {
  quarry_t *heap = test_heap(MIB, 2);
  char *row = quarry_alloc(heap, 4 * PAGE);
  test_fill(heap, PAGE);
  quarry_free(heap, row);
  quarry_trim(heap);
  const struct quarry_request low = {.size = PAGE, .below = (uintptr_t)row + 2 * PAGE};
  quarry_free(heap, quarry_alloc_with(heap, &low));
  assert_ptr_equal(quarry_alloc(heap, PAGE), row + 3 * PAGE);
  assert_in_range(quarry_trim(heap), 0, PAGE);
}

UNPADDED_TEST(lone_pages_do_not_crowd_a_cache_of_runs) {
  struct test_blocks blocks;
  quarry_t *heap = half_full(4 * PAGE, &blocks);
  char *runs[MOST_PARKED_IN_RUNS / (4 * PAGE)];
  for (size_t i = 0; i < COUNT(runs); i++) runs[i] = quarry_alloc(heap, 4 * PAGE);
  quarry_trim(heap);
  test_free_all(heap, (struct test_blocks){runs, COUNT(runs)});
  assert_non_null(quarry_alloc(heap, PAGE));
  assert_in_range(quarry_trim(heap), 0, MOST_PARKED_IN_RUNS);
}
