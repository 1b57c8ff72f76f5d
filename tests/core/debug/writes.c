/* Junk, and the stray writes that it gives away. */
#include "holes.h"
#include "scene.h"

TEST_EACH(new_and_freed_blocks_hold_junk, size, PADDED_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  char *block = quarry_alloc(heap, size);
  assert_true(test_all_bytes(block, size, NEW_JUNK));
  memset(block, 0, size);
  quarry_free(heap, block);
  assert_true(test_all_bytes(block, size, FREED_JUNK));
  block = quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_ZERO));
  assert_true(test_all_bytes(block, size, 0));
  quarry_free(heap, block);
  scene_no_fault();
  test_audit_empty(heap);
}

/* Neither free nor realloc accepts the block while the byte is changed, and neither does a thing.
 */
static void check_refused(quarry_t *heap, char *block, size_t size, char *byte,
                          enum quarry_status why) {
  const struct test_stats before = test_stats(heap);
  test_garbage(block, size);
  *byte ^= 1;
  assert_check(heap, why);
  scene_no_fault();
  quarry_free(heap, block);
  const struct quarry_fault fault = scene_fault(why, block);
  if (why == QUARRY_OVERFLOW) scene_block(&fault.block, block, size, false);
  assert_null(quarry_realloc(heap, block, REQUEST(.size = size + 1)));
  scene_fault(why, block);
  *byte ^= 1;
  assert_true(test_is_garbage(block, size));
  test_same_stats(heap, before);
}

TEST_EACH(each_of_16_bytes_past_the_end_is_watched, size, PADDED_SIZES) {
  quarry_t *heap = scene_heap(256 * KIB);
  char *block = scene_alloc(heap, 1, size);
  assert_aligned(block, plain_alignment(size));
  for (size_t past = 0; past < 16; past++)
    check_refused(heap, block, size, block + size + past, QUARRY_OVERFLOW);
  quarry_free(heap, block);
  scene_no_fault();
  test_audit_empty(heap);
}

TEST_EACH(each_of_32_bytes_before_a_small_block_is_watched, size, 1, 64, 1000) {
  quarry_t *heap = scene_heap(256 * KIB);
  char *block = scene_alloc(heap, 1, size);
  for (size_t before = 1; before <= 32; before++)
    check_refused(heap, block, size, block - before, QUARRY_CORRUPT);
}

TEST_EACH(constrained_blocks_are_aligned_and_padded, size, 1, 64, 1000, PAGE, 3 * PAGE) {
  quarry_t *heap = scene_heap(4 * MIB);
  for (size_t align = 1; align <= MIB; align *= 2)
    for (uintptr_t below = 0; below <= 1; below++) {
      char *block = quarry_alloc_with(
          heap, REQUEST(.size = size, .align = align, .below = below * (uintptr_t)heap));
      assert_aligned(block, owed_alignment(size, align));
      block[size] ^= 1;
      quarry_free(heap, block);
      scene_fault(QUARRY_OVERFLOW, block);
      block[size] ^= 1;
      quarry_free(heap, block);
    }
  test_audit_empty(heap);
}

TEST(a_long_overflow_still_names_its_block) {
  quarry_t *heap = scene_heap(MIB);
  char *first = scene_alloc(heap, 1, 40), *second = scene_alloc(heap, 1, 40);
  char *low = first < second ? first : second, *high = first < second ? second : first;
  memset(low, 'x', high - low);
  assert_check(heap, QUARRY_OVERFLOW);
  quarry_free(heap, low);
  const struct quarry_fault fault = scene_fault(QUARRY_OVERFLOW, low);
  scene_block(&fault.block, low, 40, false);
  quarry_free(heap, high);
  assert_null(scene_fault(QUARRY_CORRUPT, high).block.base);
}

TEST_EACH(a_resized_block_is_padded_anew, from, 24, 100, 3000, PAGE, 5 * PAGE, 20 * PAGE) {
  const size_t sizes[] = {1, from - 1, from + 1, 2 * from, from / 2, 8 * PAGE - 16, 12 * PAGE};
  quarry_t *heap = scene_heap(MIB);
  for (size_t i = 0; i < COUNT(sizes); i++) {
    const size_t to = sizes[i], kept = from < to ? from : to;
    char *block = quarry_alloc(heap, from);
    test_garbage(block, from);
    block = quarry_realloc(heap, block, REQUEST(.size = to));
    assert_true(test_is_garbage(block, kept) && test_all_bytes(block + kept, to - kept, NEW_JUNK));
    assert_check(heap, QUARRY_OK);
    block[to] ^= 1;
    assert_check(heap, QUARRY_OVERFLOW);
    block[to] ^= 1;
    quarry_free(heap, block);
  }
  scene_no_fault();
}

static char *freed_block(quarry_t *heap, size_t size) {
  char *block = scene_alloc(heap, 1, size);
  scene_free(heap, 2, block);
  return block;
}

TEST_EACH(check_finds_a_write_after_free, size, PADDED_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  char *block = freed_block(heap, size);
  char *const bytes[] = {block, block + size / 2, block + size - 1};
  for (unsigned trimmed = 0; trimmed < 2; trimmed++) {
    if (trimmed) quarry_trim(heap);
    for (size_t i = 0; i < COUNT(bytes); i++) {
      assert_check(heap, QUARRY_OK);
      *bytes[i] ^= 1;
      assert_check(heap, QUARRY_WRITE_AFTER_FREE);
      *bytes[i] ^= 1;
    }
  }
  scene_no_fault();
}

/* Whatever the memory becomes next: a block of the same kind, of another, or a slab's bitmaps. */
static void check_reuse(size_t size, size_t next_size, bool late) {
  quarry_t *heap = scene_heap(256 * KIB);
  char *block = freed_block(heap, size);
  if (late) quarry_trim(heap);
  block[size - 1] = 0;
  const struct test_blocks blocks = test_fill(heap, next_size);
  const struct quarry_fault fault = scene_fault(QUARRY_WRITE_AFTER_FREE, block + size - 1);
  scene_block(&fault.block, block, size, true);
  for (size_t i = 0; i < blocks.count; i++)
    assert_true(test_all_bytes(blocks.at[i], next_size, NEW_JUNK));
  test_free_all(heap, blocks);
  scene_no_fault();
  test_audit_empty(heap);
}

TEST_EACH(reuse_finds_a_write_after_free, size, PADDED_SIZES) {
  const size_t next_sizes[] = {1, 100, 1000, PAGE};
  for (size_t i = 0; i < 2 * COUNT(next_sizes); i++) check_reuse(size, next_sizes[i / 2], i % 2);
}

TEST_EACH(a_block_that_ages_out_of_the_quarantine_is_still_watched, size, 40, PAGE) {
  quarry_t *heap = scene_heap(MIB);
  char *block = freed_block(heap, size);
  block[0] = 0;
  /* More than the whole heap is freed, so the block leaves the quarantine. */
  for (size_t freed = 0; freed <= MIB; freed += size) quarry_free(heap, scene_alloc(heap, 1, size));
  test_fill(heap, size);
  scene_fault(QUARRY_WRITE_AFTER_FREE, block);
}

TEST(what_realloc_gives_up_is_watched) {
  quarry_t *heap = scene_heap(MIB);
  char *block = scene_alloc(heap, 1, 20 * PAGE);
  assert_ptr_equal(scene_resize(heap, 0, block, 10 * PAGE), block);
  block[15 * PAGE] = 0;
  assert_check(heap, QUARRY_WRITE_AFTER_FREE);
  assert_ptr_equal(scene_resize(heap, 0, block, 20 * PAGE), block);
  scene_site(scene_fault(QUARRY_WRITE_AFTER_FREE, block + 15 * PAGE).block.freed, RESIZER, 0);
  assert_ptr_not_equal(scene_resize(heap, 0, block, 100 * PAGE), block);
  block[0] = 0;
  assert_check(heap, QUARRY_WRITE_AFTER_FREE);
}

TEST(a_new_heap_is_not_blamed_for_the_old_ones_memory) {
  char *memory = test_memory(256 * KIB);
  for (unsigned round = 0; round < 2; round++) {
    quarry_t *heap = test_heap_at(memory, 256 * KIB, NULL);
    const struct test_blocks blocks = test_fill(heap, 40);
    test_free_all(heap, blocks);
    test_audit_empty(heap);
    for (size_t i = 0; i < blocks.count; i++) blocks.at[i][0] = 0;
  }
}

/* ---- A page that a slab has given up ---- */

static char *take_page(quarry_t *heap, const char *page) {
  const struct quarry_request request = {.size = PAGE - 16, .below = (uintptr_t)page + PAGE};
  char *block = quarry_alloc_with(heap, &request);
  assert_ptr_equal(block, page);
  return block;
}

TEST_EACH(a_page_that_a_slab_has_given_up_is_watched, size, HOLED_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  const struct hole hole = make_hole(heap, test_cache(heap, CACHE(.size = size)), size);
  test_audit(heap);
  quarry_free(heap, hole.inside);
  assert_ptr_equal(scene_fault(QUARRY_NOT_LIVE, hole.inside).block.base, hole.inside);
  hole.inside[size - 1] = 0;
  assert_check(heap, QUARRY_WRITE_AFTER_FREE);
  take_page(heap, hole.page);
  const struct quarry_fault fault = scene_fault(QUARRY_WRITE_AFTER_FREE, hole.inside + size - 1);
  assert_ptr_equal(fault.block.base, hole.inside);
  test_audit(heap);
}

/* The page's new user is not blamed for what it writes over them, and the rest is still watched. */
TEST_EACH(objects_at_the_edges_of_such_a_page_are_watched_outside_it, size, 200, 1000) {
  quarry_t *heap = scene_heap(MIB);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  const struct hole hole = make_hole(heap, cache, size);
  char *block = take_page(heap, hole.page);
  test_garbage(block, PAGE - 16);
  test_audit(heap);
  char *const bytes[] = {hole.before, hole.after + size - 1};
  for (size_t i = 0; i < COUNT(bytes); i++) {
    assert_true(bytes[i] < hole.page || bytes[i] >= hole.page + PAGE);
    *bytes[i] ^= 1;
    assert_check(heap, QUARRY_WRITE_AFTER_FREE);
    *bytes[i] ^= 1;
  }
  test_free_all(heap, hole.all);
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  test_fill(heap, 100);
  assert_true(test_is_garbage(block, PAGE - 16));
  scene_no_fault();
  test_audit(heap);
}
