/* Kinds of fault that users have met in other allocators. Three more are tested elsewhere: a heap
 * at the top of the address space in top/, an interrupt during a call in interrupts.c, and a growth
 * hook that uses the heap in hooks.c. */
#include "documented.h"
#include "test.h"

#include <sys/mman.h>

TEST_EACH(a_heap_smaller_than_its_bookkeeping, size, 0, 40, 4096) {
  char *memory = test_memory(2 * PAGE);
  quarry_t *heap = (quarry_t *)&size;
  assert_int_equal(quarry_init(&heap, memory, size, NULL), QUARRY_TOO_SMALL);
  assert_true(test_is_garbage(memory, 2 * PAGE));
}

TEST_EACH(the_documented_minimum_is_enough, cpus, 1, 2, 8, 256) {
  for (size_t tag_size = 0; tag_size < 100 * KIB; tag_size = 16 * tag_size + 3) {
    const size_t size = SMALLEST_HEAP(cpus, tag_size);
    char *memory = test_reserve(size + 2 * SLAB);
    for (size_t skip = 0; skip < SLAB + PAGE; skip += skip % PAGE ? PAGE - 1 : 1) {
      test_garbage(memory + skip, size);
      const struct quarry_config config = {.cpus = cpus, .page_tag_size = tag_size};
      assert_non_null(alloc_on(test_heap_at(memory + skip, size, &config), cpus - 1, 1));
    }
  }
}

/* Linux keeps the first 64 KB unmapped, and blocks of these sizes are never touched. */
UNPADDED_TEST_EACH(a_heap_at_address_zero, size, PAGE, 2 * PAGE, 9 * PAGE) {
  void *const lowest = (void *)(64 * KIB);
  const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
  assert_ptr_equal(mmap(lowest, MIB, PROT_READ | PROT_WRITE, flags, -1, 0), lowest);
  quarry_t *heap = test_heap_at(NULL, MIB, NULL);
  const struct test_blocks blocks = test_fill(heap, size);
  const size_t elsewhere = test_capacity(test_heap(MIB, 1), size);
  assert_in_range(blocks.count, elsewhere - 1, elsewhere);
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), blocks.count);
  assert_false(quarry_lookup(heap, NULL, &(struct quarry_block){0}));
  quarry_free(heap, NULL);
  test_free_all(heap, blocks);
  test_audit_empty(heap);
  munmap(lowest, MIB);
}

TEST(alignment_is_not_relative_to_the_base) {
  quarry_t *heap = test_heap_at(test_memory(17 * MIB) + PAGE + 16, 16 * MIB, NULL);
  for (size_t size = 2 * MIB; size; size /= 2) assert_aligned(quarry_alloc(heap, size), size);
}

TEST_EACH(touching_regions_are_accepted, seam, MIB, MIB + 1, MIB + PAGE - 1) {
  char *memory = test_memory(3 * MIB);
  quarry_t *heap = test_heap_at(memory + seam, MIB, NULL);
  assert_int_equal(quarry_add_region(heap, memory, seam + 1), QUARRY_OVERLAP);
  assert_int_equal(quarry_add_region(heap, memory, seam), QUARRY_OK);
  assert_int_equal(quarry_add_region(heap, memory + seam + MIB - 1, MIB / 2), QUARRY_OVERLAP);
  assert_int_equal(quarry_add_region(heap, memory + seam + MIB, MIB / 2), QUARRY_OK);
  assert_int_not_equal(test_capacity(heap, 256), 0);
  test_audit_empty(heap);
}

TEST(two_neighbouring_largest_blocks_can_be_had_again) {
  quarry_t *heap = test_heap_at(test_reserve(39 * MIB), 39 * MIB, NULL);
  for (unsigned round = 0; round < 3; round++) assert_int_equal(test_capacity(heap, 16 * MIB), 2);
}

TEST(huge_sizes_do_not_wrap) {
  const uint64_t sizes[] = {
      (1ull << 32) + 8, (1ull << 44) + PAGE, (1ull << 44) + 9 * PAGE, SIZE_MAX,
      SIZE_MAX - 15,    SIZE_MAX - 4094,     SIZE_MAX - 4095,         SIZE_MAX - 2 * MIB,
      SIZE_MAX / 2,     SIZE_MAX / 2 + 1ull, SIZE_MAX / 2 + 2ull};
  quarry_t *heap = test_heap(MIB, 1);
  char *small = quarry_alloc(heap, 8), *large = quarry_alloc(heap, 9 * PAGE);
  for (size_t i = 0; i < COUNT(sizes); i++) {
    if (sizes[i] != (size_t)sizes[i]) continue;
    assert_null(quarry_alloc(heap, sizes[i]));
    assert_null(quarry_realloc(heap, small, REQUEST(.size = sizes[i])));
    assert_null(quarry_realloc(heap, large, REQUEST(.size = sizes[i])));
    for (size_t align = 1; align; align *= 2)
      assert_null(quarry_alloc_with(heap, REQUEST(.size = sizes[i], .align = align)));
  }
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_LIVE), 8 + 9 * PAGE);
}

TEST(alignment_above_the_size) {
  quarry_t *heap = test_heap(MIB, 1);
  for (unsigned i = 0; i < 100; i++) {
    assert_aligned(quarry_alloc_with(heap, REQUEST(.size = 8, .align = 16)), 16);
    assert_aligned(quarry_alloc_with(heap, REQUEST(.size = 16, .align = 1024)), 1024);
  }
}

TEST(the_large_path_keeps_the_alignment) {
  quarry_t *heap = test_heap_at(test_reserve(76 * MIB) + PAGE, 75 * MIB, NULL);
  assert_aligned(quarry_alloc_with(heap, REQUEST(.size = 64 * MIB, .align = 4 * MIB)), 4 * MIB);
}

TEST(freeing_a_block_of_size_zero_is_harmless) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_free(heap, quarry_alloc(heap, 0));
  test_audit_empty(heap);
}

TEST(a_failed_realloc_does_not_free) {
  quarry_t *heap = test_heap(MIB, 1);
  char *block = quarry_alloc(heap, 100);
  test_garbage(block, 100);
  assert_null(quarry_realloc(heap, block, REQUEST(.size = MIB + 100)));
  const struct test_blocks others = test_fill(heap, 100);
  for (size_t i = 0; i < others.count; i++) memset(others.at[i], 0, 100);
  assert_true(test_size_of(heap, block) >= 100 && test_is_garbage(block, 100));
}

TEST(remainders_do_not_leak) {
  quarry_t *heap = test_heap(4 * MIB, 1);
  size_t largest = 4 * MIB - 1;
  while (!test_capacity(heap, largest)) largest -= PAGE;
  const struct test_blocks blocks = test_fill(heap, 13 * PAGE);
  for (size_t size = 12 * PAGE; size; size -= PAGE)
    for (size_t i = 0; i < blocks.count; i += 2) {
      quarry_free(heap, blocks.at[i]);
      blocks.at[i] = quarry_alloc(heap, size - 8);
    }
  test_free_all(heap, blocks);
  assert_non_null(quarry_alloc(heap, largest));
}

TEST_EACH(empty_slabs_return, size, 16, 1024) {
  quarry_t *heap = test_heap(2 * MIB, 1);
  const size_t pages = test_capacity(heap, PAGE);
  test_capacity(heap, size);
  assert_int_not_equal(test_capacity(heap, MIB / 2), 0);
  test_capacity(heap, size);
  assert_int_equal(test_capacity(heap, PAGE), pages);
}

TEST_EACH(remote_frees_are_not_lost, size, CLASS_SIZES, 3 * PAGE, 9 * PAGE) {
  quarry_t *heap = test_heap(512 * KIB, 2);
  const struct test_blocks blocks = test_fill(heap, size);
  test_port.cpu = 1;
  test_free_all(heap, blocks);
  test_port.cpu = 0;
  const size_t slack = size < PAGE ? blocks.count / 50 : 0; /* the slabs may have other lengths */
  assert_in_range(test_fill(heap, size).count, blocks.count - slack, blocks.count + slack);
}

TEST_EACH(a_double_free_changes_no_statistic, size, SAMPLE_SIZES) {
  struct test_faults faults = {0};
  quarry_t *heap = test_heap_with(MIB, CONFIG(.context = &faults, .on_fault = test_record_fault));
  void *block = quarry_alloc(heap, size);
  quarry_free(heap, block);
  const struct test_stats before = test_stats(heap);
  quarry_free(heap, block);
  assert_true(faults.count == 1 && faults.last.why == QUARRY_NOT_LIVE);
  test_same_stats(heap, before);
}

TEST(statistics_do_not_drift) {
  quarry_t *heap = test_heap(MIB + 123, 2);
  struct rng rng = rng_seed(7, 0);
  char *blocks[64] = {0};
  for (unsigned step = 0; step < 500; step++) {
    char **block = &blocks[rng_below(&rng, COUNT(blocks))];
    free_on(heap, rng_below(&rng, 2), *block);
    *block = quarry_alloc(heap, size_wide(&rng));
    assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), MIB + 123);
    test_audit(heap);
  }
}
