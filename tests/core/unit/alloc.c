/* quarry_alloc, quarry_alloc_with and quarry_free. */
#include "documented.h"
#include "test.h"

/* Several at once, since the first block of a slab is aligned by luck. */
static void check_size(quarry_t *heap, size_t size) {
  unsigned char *blocks[3];
  for (size_t i = 0; i < COUNT(blocks); i++) {
    assert_aligned(blocks[i] = quarry_alloc(heap, size), plain_alignment(size));
    assert_true(test_size_of(heap, blocks[i]) >= size);
    memset(blocks[i], i, size);
  }
  for (size_t i = 0; i < COUNT(blocks); i++) {
    assert_true(test_all_bytes(blocks[i], size, i));
    quarry_free(heap, blocks[i]);
  }
}

TEST(every_size_up_to_two_pages) {
  quarry_t *heap = test_heap(2 * MIB, 1);
  for (size_t size = 1; size <= 2 * PAGE + 1; size++) check_size(heap, size);
  test_audit_empty(heap);
}

TEST(sizes_next_to_each_larger_boundary) {
  quarry_t *heap = test_heap(32 * MIB, 1);
  for (size_t size = 2 * PAGE; size <= 4 * MIB; size += size < 16 * PAGE ? PAGE : size)
    for (size_t near = size - 1; near <= size + 1; near++) check_size(heap, near);
  test_audit_empty(heap);
}

UNPADDED_TEST(a_block_takes_its_class_or_whole_pages) {
  quarry_t *heap = test_heap(8 * MIB, 1);
  for (size_t size = 1; size < 3 * MIB; size += size / 16 + 1) {
    const size_t class = size < 2 ? 2 : pmm_alignment(size), pages = (size + PAGE - 1) & -PAGE;
    void *block = quarry_alloc(heap, size);
    assert_int_equal(test_size_of(heap, block), size <= PAGE ? class : pages);
    quarry_free(heap, block);
  }
}

TEST_IF(test_padded, a_padded_block_has_the_size_requested) {
  quarry_t *heap = test_heap(2 * MIB, 1);
  for (size_t size = 1; size < 100 * KIB; size += size / 4 + 1)
    assert_int_equal(test_size_of(heap, quarry_alloc(heap, size)), size);
}

TEST(size_zero_gives_null_and_null_is_ignored) {
  quarry_t *heap = test_heap(MIB, 1);
  const struct test_stats before = test_stats(heap);
  assert_null(quarry_alloc(heap, 0));
  assert_null(quarry_alloc_with(heap, REQUEST(.align = 64, .flags = QUARRY_ZERO)));
  quarry_free(heap, NULL);
  test_same_stats(heap, before);
}

UNPADDED_TEST(the_only_upper_limit_is_the_region) {
  quarry_t *heap = test_heap_at(test_reserve(300 * MIB), 300 * MIB, NULL);
  const size_t all = quarry_stat(heap, QUARRY_BYTES_FREE);
  assert_null(quarry_alloc(heap, all + 1));
  assert_non_null(quarry_alloc(heap, all));
  assert_null(quarry_alloc(heap, 1));
  test_audit(heap);
}

TEST_EACH(align_only_ever_raises_the_alignment, size, 1, 2, 24, 64, 3000, PAGE, 5000, 4 * PAGE,
          5 * PAGE, 16 * PAGE, 25 * PAGE) {
  quarry_t *heap = test_heap_at(test_reserve(64 * MIB) + PAGE, 64 * MIB - PAGE, NULL);
  for (size_t align = 1; align <= 4 * MIB; align *= 2) {
    void *blocks[3];
    for (size_t i = 0; i < COUNT(blocks); i++) {
      blocks[i] = quarry_alloc_with(heap, REQUEST(.size = size, .align = align));
      assert_aligned(blocks[i], align);
      assert_aligned(blocks[i], plain_alignment(size));
      assert_true(test_size_of(heap, blocks[i]) >= size);
    }
    for (size_t i = 0; i < COUNT(blocks); i++) quarry_free(heap, blocks[i]);
  }
  test_audit_empty(heap);
}

UNPADDED_TEST(a_large_alignment_costs_no_more_than_the_pages) {
  quarry_t *heap = test_heap(8 * MIB, 1);
  void *block = quarry_alloc_with(heap, REQUEST(.size = 9 * PAGE, .align = MIB));
  assert_int_equal(test_size_of(heap, block), 9 * PAGE);
}

TEST(malformed_requests_give_null_and_change_nothing) {
  const size_t aligns[] = {3, 6, 24, PAGE + 1, 3 * PAGE, SIZE_MAX};
  quarry_t *heap = test_heap(MIB, 1);
  const struct test_stats before = test_stats(heap);
  for (size_t i = 0; i < COUNT(aligns); i++)
    assert_null(quarry_alloc_with(heap, REQUEST(.size = 8, .align = aligns[i])));
  assert_null(quarry_alloc_with(heap, NULL));
  for (unsigned flag = FIRST_UNKNOWN_FLAG; flag; flag *= 2)
    assert_null(quarry_alloc_with(heap, REQUEST(.size = 8, .flags = flag | QUARRY_ZERO)));
  test_same_stats(heap, before);
}

TEST(an_alignment_that_no_address_has_gives_null) {
  quarry_t *heap = test_heap_at(test_memory(2 * MIB) + PAGE, MIB, NULL);
  for (size_t align = 2 * MIB; align; align *= 2)
    assert_null(quarry_alloc_with(heap, REQUEST(.size = 8, .align = align)));
  test_audit_empty(heap);
}

TEST_EACH(zero_clears_a_used_block, size, 1, 2, 3, 7, 8, 100, PAGE, PAGE + 1, 9 * PAGE + 5) {
  quarry_t *heap = test_heap(256 * KIB, 1);
  const struct test_blocks blocks = test_fill(heap, size);
  for (size_t i = 0; i < blocks.count; i++) memset(blocks.at[i], 0xff, size);
  char *used = blocks.at[blocks.count / 2];
  blocks.at[blocks.count / 2] = NULL;
  quarry_free(heap, used);
  char *block = quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_ZERO));
  assert_non_null(block);
  assert_true(test_all_bytes(block, size, 0));
  for (size_t i = 0; i < blocks.count; i++)
    assert_true(!blocks.at[i] || test_all_bytes(blocks.at[i], size, 0xff));
}

/* The first round comes from a refill, and the rest from the magazine. */
TEST_EACH(zero_clears_all_that_lookup_reports, size, 3, 100, PAGE - 100, PAGE + 1) {
  quarry_t *heap = test_heap(4 * MIB, 1);
  for (int round = 0; round < 4; round++) {
    char *block = quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_ZERO));
    const size_t whole = test_size_of(heap, block);
    assert_true(test_all_bytes(block, whole, 0));
    memset(block, 0xff, whole);
    quarry_free(heap, block);
  }
}

TEST_EACH(below_bounds_the_whole_block, size, 1, SAMPLE_SIZES, 4 * PAGE) {
  char *memory = test_memory(4 * MIB);
  quarry_t *heap = test_heap_at(memory, 4 * MIB, NULL);
  const struct quarry_request low = {.size = size, .below = (uintptr_t)memory + MIB - 1};
  quarry_free(heap, quarry_alloc(heap, size)); /* now the cache has a block that is too high */
  size_t count = 0;
  for (char *block; (block = quarry_alloc_with(heap, &low)); count++) {
    assert_aligned(block, plain_alignment(size));
    assert_true(block >= memory && (uintptr_t)block + test_size_of(heap, block) <= low.below);
  }
  assert_true(count >= MIB / (2 * size + 2 * PAGE));
  assert_non_null(quarry_alloc(heap, size));
  test_audit(heap);
}

UNPADDED_TEST(below_is_exact) {
  char *memory = test_memory(MIB);
  quarry_t *heap = test_heap_at(memory, MIB, NULL);
  const uintptr_t base = (uintptr_t)memory;
  const uintptr_t too_low[] = {1, PAGE, base - 1, base, base + 1, base + 2 * PAGE - 1};
  for (size_t i = 0; i < COUNT(too_low); i++)
    assert_null(quarry_alloc_with(heap, REQUEST(.size = 2 * PAGE, .below = too_low[i])));
  assert_ptr_equal(quarry_alloc_with(heap, REQUEST(.size = 2 * PAGE, .below = base + 2 * PAGE)),
                   memory);
  assert_non_null(quarry_alloc_with(heap, REQUEST(.size = 2 * PAGE, .below = UINTPTR_MAX)));
}

TEST(below_takes_low_memory_back_from_another_cpu) {
  char *memory = test_memory(MIB);
  quarry_t *heap = test_heap_at(memory, MIB, CONFIG(.cpus = 2));
  test_capacity(heap, 64);
  test_port.cpu = 1;
  for (uintptr_t below = (uintptr_t)memory + SLAB; below < (uintptr_t)memory + MIB; below += SLAB)
    assert_non_null(quarry_alloc_with(heap, REQUEST(.size = 3 * PAGE, .below = below)));
}

TEST_EACH(low_memory_lasts, size, SAMPLE_SIZES) {
  char *memory = test_memory(6 * MIB);
  quarry_t *heap = test_heap_at(memory + 2 * MIB, 2 * MIB, NULL);
  assert_int_equal(quarry_add_region(heap, memory + 4 * MIB, 2 * MIB), QUARRY_OK);
  assert_int_equal(quarry_add_region(heap, memory, 2 * MIB), QUARRY_OK);
  for (size_t taken = 0; taken < MIB / 4; taken += size)
    assert_true((char *)quarry_alloc(heap, size) >= memory + 4 * MIB);
  char *block = quarry_alloc_with(heap, REQUEST(.size = size, .below = (uintptr_t)memory + MIB));
  assert_true(block >= memory + MIB - 2 * SLAB && block < memory + MIB);
}

/* A driver's buffer comes and goes, among plain blocks of its size that stay. */
TEST_EACH(freed_low_memory_goes_to_no_plain_request, size, PAGE, 2 * PAGE, 4 * PAGE, SLAB) {
  char *memory = test_reserve(16 * MIB);
  quarry_t *heap = test_heap_at(memory + 8 * MIB, 8 * MIB, NULL);
  assert_int_equal(quarry_add_region(heap, memory, 8 * MIB), QUARRY_OK);
  for (size_t round = 0; round < 60; round++) {
    char *limit = memory + (round / 20 == 1 ? 9 : round % 2 + 1) * MIB;
    char *low = quarry_alloc_with(heap, REQUEST(.size = size, .below = (uintptr_t)limit));
    assert_non_null(low);
    quarry_free(heap, low);
    assert_true((char *)quarry_alloc(heap, size) >= memory + 9 * MIB);
  }
}

TEST(a_lower_limit_does_not_make_higher_memory_plain_again) {
  char *memory = test_reserve(8 * MIB);
  quarry_t *heap = test_heap_at(memory, 8 * MIB, NULL);
  const uintptr_t base = (uintptr_t)memory;
  char *low = quarry_alloc_with(heap, REQUEST(.size = 3 * PAGE, .below = base + 2 * MIB));
  assert_true(low && quarry_alloc_with(heap, REQUEST(.size = 3 * PAGE, .below = base + MIB)));
  quarry_free(heap, low);
  assert_true((char *)quarry_alloc(heap, 3 * PAGE) >= memory + 2 * MIB);
}

UNPADDED_TEST(the_pool_hands_out_its_highest_run) {
  char *memory = test_memory(4 * MIB);
  quarry_t *heap = test_heap_at(memory, 4 * MIB, NULL);
  char *top = memory + quarry_stat(heap, QUARRY_BYTES_FREE);
  for (; top >= memory + 9 * PAGE; top -= 9 * PAGE)
    assert_ptr_equal(quarry_alloc(heap, 9 * PAGE), top - 9 * PAGE);
}
