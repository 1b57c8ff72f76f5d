/* A heap with room, but only in short runs or in the slabs of a larger class. */
#include "test.h"

/* Half of every page, or of every 32 KB, is free, in blocks of `filler` bytes. */
static quarry_t *half_full(size_t filler) {
  quarry_t *heap = test_heap_at(test_reserve(8 * MIB), 8 * MIB, CONFIG(.cpus = 2));
  const struct test_blocks blocks = test_fill(heap, filler);
  const size_t period = filler < PAGE ? PAGE : SLAB;
  test_fill(heap, PAGE);
  for (size_t i = 0; i < blocks.count; i++)
    if ((uintptr_t)blocks.at[i] % period >= period / 2) free_on(heap, i % 3 == 0, blocks.at[i]);
  test_port.cpu = test_port.fences = 0;
  return heap;
}

#define FILLERS 256, 1024, PAGE, 4 * PAGE

TEST_EACH_IF(test_fenced && !test_padded, small_requests_seldom_stop_every_cpu, filler, FILLERS) {
  quarry_t *heap = half_full(filler);
  for (unsigned i = 0; i < 640; i++) {
    char *block = quarry_alloc(heap, filler < PAGE ? filler : 64);
    assert_non_null(block);
    if (i % 2) quarry_free(heap, block);
  }
  assert_in_range(test_port.fences, 0, 640 / 32);
  test_audit(heap);
}

UNPADDED_TEST_EACH(a_small_request_needs_a_free_page_or_its_own_class, filler, FILLERS) {
  quarry_t *heap = half_full(filler);
  for (unsigned i = 0; i < 300; i++) {
    char *block = quarry_alloc(heap, 64);
    assert_int_equal(block ? test_size_of(heap, block) : 0, filler < PAGE ? 0 : 64);
  }
}

UNPADDED_TEST(free_blocks_of_larger_classes_do_not_serve_but_a_free_page_does) {
  quarry_t *heap = test_heap(MIB, 2);
  const struct test_blocks smaller = test_take(heap, 256, 4), larger = test_take(heap, 1024, 2);
  const struct test_blocks pages = test_fill(heap, PAGE);
  free_on(heap, 1, larger.at[0]);
  quarry_free(heap, smaller.at[0]);
  assert_null(alloc_on(heap, 0, 64));
  free_on(heap, 1, pages.at[0]);
  assert_int_equal(test_size_of(heap, alloc_on(heap, 0, 64)), 64);
}

UNPADDED_TEST(lone_pages_stop_no_cpu_and_seldom_take_the_pools_lock) {
  quarry_t *heap = half_full(4 * PAGE);
  quarry_trim(heap);
  const uint64_t before = test_counters(heap).pool_acquisitions;
  test_port.fences = 0;
  test_take(heap, PAGE, 400);
  assert_int_equal(test_port.fences, 0);
  assert_in_range(test_counters(heap).pool_acquisitions - before, 1, 400 / 2);
}

/* Each slab has one free block, so a refill would have to visit very many for a full batch. */
UNPADDED_TEST(blocks_that_are_spread_thinly_are_all_found) {
  quarry_t *heap = test_heap_at(test_reserve(32 * MIB), 32 * MIB, CONFIG(.cpus = 2));
  const struct test_blocks blocks = test_take(heap, 128, 16 * MIB / 128);
  size_t freed = 0;
  for (size_t i = 0; i < blocks.count; i += SLAB / 128, freed++) free_on(heap, 1, blocks.at[i]);
  quarry_trim(heap);
  const uint64_t pool = quarry_stat(heap, QUARRY_POOL_FREE);
  test_take(heap, 128, freed - 16); /* CPU 0 may keep a few slabs to itself */
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_FREE), pool);
}
