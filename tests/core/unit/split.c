/* quarry_split. The misuse suite gives it bad blocks. */
#include "lender.h"
#include "test.h"

static struct lender lender;

static quarry_t *start(bool borrows) {
  lender = (struct lender){.room = 8 * MIB, .untouched = true};
  return lender_start_either(&lender, borrows, CONFIG(.cpus = 2, .granule = 64 * KIB));
}

/* Requires that each page of a range leads to the one block that is the range. */
static void expect_block(quarry_t *heap, char *base, size_t size) {
  for (size_t offset = 0; offset < size; offset += PAGE) {
    struct quarry_block found;
    assert_true(quarry_lookup(heap, base + offset, &found));
    assert_true(found.base == base && found.size == size);
  }
}

TEST_ON_BOTH(a_split_makes_two_live_blocks_of_the_same_bytes) {
  const size_t lengths[] = {2, 3, 4, 8, 9, 33, 70};
  quarry_t *heap = start(borrows);
  for (size_t i = 0; i < COUNT(lengths); i++) {
    const size_t size = lengths[i] * PAGE;
    for (size_t cut = PAGE; cut < size; cut += PAGE) {
      char *block = alloc_on(heap, 0, size);
      test_garbage(block, size);
      char *second = quarry_split(heap, block, cut);
      assert_ptr_equal(second, block + cut);
      expect_block(heap, block, cut);
      expect_block(heap, second, size - cut);
      assert_true(test_is_garbage(block, size));
      assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), 2);
      assert_int_equal(quarry_stat(heap, QUARRY_BYTES_LIVE), size);
      const bool first_goes = cut / PAGE % 2;
      free_on(heap, i % 2, first_goes ? block : second);
      assert_false(quarry_lookup(heap, first_goes ? block : second, NULL));
      expect_block(heap, first_goes ? second : block, first_goes ? size - cut : cut);
      if (lengths[i] < 10) test_audit(heap);
      quarry_free(heap, first_goes ? second : block);
    }
    test_audit_empty(heap);
  }
}

TEST_ON_BOTH(a_split_that_is_not_at_a_page_inside_the_block_changes_nothing) {
  const size_t cuts[] = {0, 1, PAGE / 2, PAGE + 1, 5 * PAGE, 6 * PAGE, -PAGE, SIZE_MAX};
  quarry_t *heap = start(borrows);
  char *block = quarry_alloc(heap, 5 * PAGE);
  char *page = quarry_alloc(heap, PAGE);
  char *small = quarry_alloc(heap, 2048);
  char *object = quarry_cache_alloc(test_cache(heap, CACHE(.size = 4 * PAGE, .align = PAGE)));
  const struct test_stats before = test_stats(heap);
  for (size_t i = 0; i < COUNT(cuts); i++) assert_null(quarry_split(heap, block, cuts[i]));
  assert_null(quarry_split(heap, NULL, PAGE));
  assert_null(quarry_split(heap, page, PAGE));
  assert_null(quarry_split(heap, small, PAGE));
  assert_null(quarry_split(heap, small, 1024));
  assert_null(quarry_split(heap, object, PAGE));
  test_same_stats(heap, before);
  expect_block(heap, block, 5 * PAGE);
  expect_block(heap, object, 4 * PAGE);
}

TEST_ON_BOTH(the_second_part_has_the_blocks_odd_end) {
  quarry_t *heap = start(borrows);
  char *block = quarry_alloc(heap, 2 * PAGE + 1);
  const size_t size = test_size_of(heap, block);
  char *second = quarry_split(heap, block, 2 * PAGE);
  expect_block(heap, second, size - 2 * PAGE);
  memset(block, 1, size);
  quarry_free(heap, second);
  quarry_free(heap, block);
  test_audit_empty(heap);
}

TEST_ON_BOTH(either_part_can_be_resized) {
  const size_t sizes[] = {100, PAGE, 3 * PAGE, 6 * PAGE, 50 * PAGE};
  quarry_t *heap = start(borrows);
  for (size_t i = 0; i < 2 * COUNT(sizes); i++) {
    const size_t size = sizes[i / 2];
    char *parts[2] = {quarry_alloc(heap, 10 * PAGE)};
    parts[1] = quarry_split(heap, parts[0], 5 * PAGE);
    test_garbage(parts[0], 5 * PAGE);
    test_garbage(parts[1], 5 * PAGE);
    char *resized = quarry_realloc(heap, parts[i % 2], REQUEST(.size = size));
    assert_true(resized && test_is_garbage(resized, size < 5 * PAGE ? size : 5 * PAGE));
    memset(resized, 0, size);
    assert_true(test_is_garbage(parts[!(i % 2)], 5 * PAGE));
    quarry_free(heap, resized);
    quarry_free(heap, parts[!(i % 2)]);
    test_audit_empty(heap);
  }
}

/* On pieces the block has a large piece to itself, which goes back once all its parts are free. */
TEST_ON_BOTH(a_block_is_cut_into_its_pages_from_either_end_in_a_full_heap) {
  enum { PAGES = 512 };
  for (unsigned from_the_top = 0; from_the_top < 2; from_the_top++) {
    quarry_t *heap = start(borrows);
    char *block = quarry_alloc(heap, PAGES * PAGE);
    struct test_blocks rest = test_list(lender.room / PAGE + 10);
    while ((rest.at[rest.count] = quarry_alloc(heap, PAGE))) rest.count++;
    const size_t asked = lender.asked;
    for (size_t i = 1; i < PAGES; i++) {
      char *part = from_the_top ? block : block + (i - 1) * PAGE;
      const size_t cut = from_the_top ? (PAGES - i) * PAGE : PAGE;
      assert_ptr_equal(quarry_split(heap, part, cut), part + cut);
    }
    assert_int_equal(lender.asked, asked);
    assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), rest.count + PAGES);
    test_audit(heap);
    struct test_blocks pages = test_list(PAGES);
    for (; pages.count < PAGES; pages.count++) {
      pages.at[pages.count] = block + pages.count * PAGE;
      expect_block(heap, pages.at[pages.count], PAGE);
    }
    test_free_scattered(heap, pages, 2, 1);
    assert_ptr_equal(quarry_alloc(heap, PAGES * PAGE), block);
  }
}

static bool note_block(void *context, const struct quarry_block *block) {
  struct test_blocks *ends = context;
  ends->at[ends->count++] = block->base;
  ends->at[ends->count++] = (char *)block->base + block->size;
  return true;
}

TEST_ON_BOTH(the_walk_sees_the_parts_of_random_splits) {
  enum { SIZE = 300 * PAGE, PARTS = 60 };
  quarry_t *heap = start(borrows);
  char *block = quarry_alloc(heap, SIZE);
  struct rng rng = rng_seed(1, 0);
  for (size_t parts = 1; parts < PARTS;) {
    char *at = block + rng_below(&rng, SIZE / PAGE) * PAGE;
    struct quarry_block found;
    assert_true(quarry_lookup(heap, at, &found));
    assert_ptr_equal(quarry_split(heap, found.base, at - (char *)found.base),
                     at == found.base ? NULL : at);
    parts += at != found.base;
  }
  struct test_blocks ends = test_list(2 * SIZE / PAGE);
  quarry_walk(heap, note_block, &ends);
  assert_int_equal(ends.count, 2 * PARTS);
  assert_true(ends.at[0] == block && ends.at[ends.count - 1] == block + SIZE);
  for (size_t i = 2; i < ends.count; i += 2) assert_ptr_equal(ends.at[i], ends.at[i - 1]);
  for (size_t i = 0; i < ends.count; i += 2)
    expect_block(heap, ends.at[i], ends.at[i + 1] - ends.at[i]);
  test_audit(heap);
}

TEST(one_page_of_a_huge_block_can_be_freed_and_used_again) {
  quarry_t *heap = start(false);
  char *block = quarry_alloc(heap, 2 * MIB);
  test_fill(heap, PAGE);
  char *page = quarry_split(heap, block, 100 * PAGE);
  assert_non_null(quarry_split(heap, page, PAGE));
  quarry_free(heap, page);
  assert_in_range((uintptr_t)quarry_alloc(heap, 64), (uintptr_t)page, (uintptr_t)page + PAGE - 64);
  test_audit(heap);
}
