/* quarry_split in the debug build. The second part gets the padding, and the first has none. */
#include "scene.h"

enum { CUT = 2 * PAGE };

/* With a little padding, with a guard page, of a class of runs, and of none. */
#define SPLIT_SIZES CUT + 1, 3 * PAGE - 1, 3 * PAGE, 4 * PAGE - 100, 20 * PAGE

static char *split(quarry_t *heap, char *block) {
  char *second = quarry_split(heap, block, CUT);
  assert_ptr_equal(second, block + CUT);
  return second;
}

TEST_EACH(both_parts_keep_their_contents_and_their_call_site, size, SPLIT_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  char *first = scene_alloc(heap, 1, size);
  test_garbage(first, size);
  test_port.cpu = 0;
  char *const parts[] = {first, split(heap, first)};
  const size_t sizes[] = {CUT, size - CUT};
  assert_true(test_is_garbage(first, size));
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_LIVE), size);
  for (size_t i = 0; i < COUNT(parts); i++) {
    struct quarry_block found;
    test_audit(heap);
    assert_true(quarry_lookup(heap, parts[i] + sizes[i] - 1, &found));
    scene_block(&found, parts[i], sizes[i], false);
    scene_free(heap, 2, parts[i]);
    quarry_free(heap, parts[i]);
    const struct quarry_fault fault = scene_fault(QUARRY_NOT_LIVE, parts[i]);
    scene_block(&fault.block, parts[i], sizes[i], true);
  }
  test_audit_empty(heap);
}

TEST_EACH(an_overflow_of_the_second_part_is_its_own, size, SPLIT_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  char *first = scene_alloc(heap, 1, size);
  char *second = split(heap, first);
  first[size + 15] = 0;
  assert_check(heap, QUARRY_OVERFLOW);
  quarry_free(heap, first);
  scene_no_fault();
  quarry_free(heap, second);
  const struct quarry_fault fault = scene_fault(QUARRY_OVERFLOW, second);
  scene_block(&fault.block, second, size - CUT, false);
}

TEST_EACH(an_overflow_of_the_first_part_shows_once_the_second_is_freed, size, SPLIT_SIZES) {
  quarry_t *heap = scene_heap(256 * KIB);
  char *first = scene_alloc(heap, 1, size);
  char *second = split(heap, first);
  scene_free(heap, 2, second);
  first[CUT] = 0;
  assert_check(heap, QUARRY_WRITE_AFTER_FREE);
  test_fill(heap, PAGE);
  const struct quarry_fault fault = scene_fault(QUARRY_WRITE_AFTER_FREE, second);
  scene_block(&fault.block, second, size - CUT, true);
}

TEST_EACH(a_block_that_has_overflowed_is_not_split, size, SPLIT_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  char *block = scene_alloc(heap, 1, size);
  block[size] ^= 1;
  assert_null(quarry_split(heap, block, CUT));
  const struct quarry_fault fault = scene_fault(QUARRY_OVERFLOW, block);
  scene_block(&fault.block, block, size, false);
  block[size] ^= 1;
  assert_int_equal(test_size_of(heap, block), size);
  test_audit(heap);
}

TEST(a_guard_page_is_no_part_to_cut_off) {
  quarry_t *heap = scene_heap(MIB);
  char *block = quarry_alloc(heap, CUT);
  assert_null(quarry_split(heap, block, CUT));
  scene_no_fault();
  block[CUT] = 0;
  assert_check(heap, QUARRY_OVERFLOW);
}

TEST(a_full_heap_takes_the_guard_page_from_the_second_part) {
  quarry_t *heap = scene_heap(256 * KIB);
  const size_t pages = quarry_stat(heap, QUARRY_BYTES_FREE) / PAGE;
  char *first = quarry_alloc(heap, 5 * PAGE);
  char *second = split(heap, first);
  assert_int_equal(test_capacity(heap, PAGE), pages - 5);
  assert_int_equal(test_size_of(heap, second), 3 * PAGE);
  quarry_free(heap, second);
  quarry_free(heap, first);
  scene_no_fault();
  test_audit_empty(heap);
}

TEST(a_part_that_is_resized_is_padded_anew) {
  quarry_t *heap = scene_heap(MIB);
  char *first = quarry_alloc(heap, 5 * PAGE);
  char *second = split(heap, first);
  test_garbage(second, 3 * PAGE);
  assert_ptr_equal(scene_resize(heap, 0, first, CUT - 100), first);
  first[CUT - 100] = 0;
  quarry_free(heap, first);
  scene_site(scene_fault(QUARRY_OVERFLOW, first).block.allocated, RESIZER, 0);
  assert_true(test_is_garbage(second, 3 * PAGE));
}
