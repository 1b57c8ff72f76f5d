/* One page of a huge block can be freed by itself, even when no memory is left. */
#include "pressure.h"

PRESSURE_TEST_EACH(two_splits_free_one_page_of_a_huge_block, number, 1, 200, 510) {
  const size_t offset = number * PAGE;
  quarry_t *heap = fine_heap(16 * MIB, 2);
  const size_t pages_at_boot = test_capacity(heap, PAGE);
  char *block = quarry_alloc(heap, 2 * MIB);
  assert_non_null(block);
  const struct test_blocks others = test_fill(heap, PAGE);
  const uint64_t live = quarry_stat(heap, QUARRY_BYTES_LIVE);

  char *page = quarry_split(heap, block, offset);
  assert_ptr_equal(page, block + offset);
  char *rest = quarry_split(heap, page, PAGE);
  assert_ptr_equal(rest, page + PAGE);
  quarry_free(heap, page);

  assert_false(quarry_lookup(heap, page, &(struct quarry_block){0}));
  assert_int_equal(test_size_of(heap, block), offset);
  assert_int_equal(test_size_of(heap, rest), 2 * MIB - offset - PAGE);
  at_least("bytes freed", (double)live - quarry_stat(heap, QUARRY_BYTES_LIVE), PAGE);
  test_audit(heap);
  assert_ptr_equal(alloc_on(heap, 1, PAGE), page);

  quarry_free(heap, block);
  quarry_free(heap, page);
  quarry_free(heap, rest);
  test_free_all(heap, others);
  assert_int_equal(test_capacity(heap, PAGE), pages_at_boot);
}
