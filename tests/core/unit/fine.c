/* fine_classes. */
#include "test.h"

static size_t most_for(size_t size) {
  const size_t by_a_quarter = size + size / 4, to_sixteen = (size + 15) & -16;
  return by_a_quarter > to_sixteen ? by_a_quarter : to_sixteen;
}

/* Several at once, since the first block of a slab is aligned by luck. */
TEST(fine_classes_round_up_by_a_quarter_at_most_and_keep_the_alignments) {
  quarry_t *heap = test_heap_with(4 * MIB, FINE(.cpus = 1));
  for (size_t size = 1; size <= PAGE; size++) {
    const size_t count = 3;
    char *blocks[3];
    for (size_t i = 0; i < count; i++) {
      assert_aligned(blocks[i] = quarry_alloc(heap, size), plain_alignment(size));
      assert_in_range(test_size_of(heap, blocks[i]), size, most_for(size));
      memset(blocks[i], i, test_size_of(heap, blocks[i]));
    }
    for (size_t i = 0; i < count; i++) assert_true(test_all_bytes(blocks[i], size, i));
    test_free_all(heap, (struct test_blocks){blocks, count});
  }
  test_audit_empty(heap);
}

TEST(fine_classes_keep_a_requested_alignment) {
  quarry_t *heap = test_heap_with(4 * MIB, FINE(.cpus = 1));
  for (size_t size = 1; size <= PAGE; size += size / 9 + 1)
    for (size_t align = 1; align <= 2 * PAGE; align *= 2) {
      char *blocks[4];
      for (size_t i = 0; i < COUNT(blocks); i++) {
        assert_aligned(blocks[i] = quarry_alloc_with(heap, REQUEST(.size = size, .align = align)),
                       align);
        assert_aligned(blocks[i], plain_alignment(size));
        assert_true(test_size_of(heap, blocks[i]) >= size);
      }
      test_free_all(heap, (struct test_blocks){blocks, COUNT(blocks)});
    }
  test_audit_empty(heap);
}

UNPADDED_TEST(fine_classes_leave_whole_pages_as_they_are) {
  quarry_t *heap = test_heap_with(MIB, FINE(.cpus = 1));
  assert_int_equal(test_size_of(heap, quarry_alloc(heap, PAGE + 1)), 2 * PAGE);
  assert_int_equal(
      test_size_of(heap, quarry_alloc_with(heap, REQUEST(.size = 80, .below = UINTPTR_MAX))), PAGE);
}

/* A block of 48 bytes has room for 32, but only every other one is aligned to 32. */
TEST(realloc_to_a_power_of_two_gives_its_alignment) {
  quarry_t *heap = test_heap_with(MIB, FINE(.cpus = 1));
  for (size_t size = 32; size < PAGE; size *= 2) {
    const struct test_blocks blocks = test_take(heap, size + size / 2, 4);
    for (size_t i = 0; i < blocks.count; i++)
      assert_aligned(quarry_realloc(heap, blocks.at[i], REQUEST(.size = size)), size);
  }
}

/* Promise 2: all that is free is one block, and it serves only requests of its own class. */
UNPADDED_TEST_EACH(a_block_of_a_larger_class_never_serves, size, 48, 80, 384, 1280, 3072) {
  quarry_t *heap = test_heap_with(2 * MIB, FINE(.cpus = 2));
  quarry_t *roomy = test_heap_with(MIB, FINE(.cpus = 2));
  const struct test_blocks blocks = test_fill(heap, size);
  /* The last slabs are so short that one block may have a page to itself. */
  char *block = blocks.at[blocks.count / 4];
  for (size_t wanted = 1; wanted <= size; wanted += 1 + wanted / 16) {
    char *sample = quarry_alloc(roomy, wanted);
    const bool is_its_class = test_size_of(roomy, sample) == size;
    quarry_free(roomy, sample);
    free_on(heap, wanted % 2, block);
    assert_ptr_equal(alloc_on(heap, 0, wanted), is_its_class ? block : NULL);
    if (!is_its_class) assert_ptr_equal(quarry_alloc(heap, size), block);
  }
  test_audit(heap);
}
