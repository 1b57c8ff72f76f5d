/* The calls that look at a heap: lookup, page_tag, stat, check, walk and status_name. */
#include "test.h"

static bool is_live(quarry_t *heap, const void *address) {
  return quarry_lookup(heap, address, NULL);
}

TEST_EACH(lookup_finds_a_block_from_any_of_its_bytes, size, CLASS_SIZES, 3 * PAGE, 300 * PAGE) {
  quarry_t *heap = test_heap(4 * MIB, 2);
  char *blocks[] = {quarry_alloc(heap, size), quarry_alloc(heap, size)};
  for (unsigned cpu = 0; cpu < 2; cpu++) {
    test_port.cpu = cpu;
    for (size_t left = size; left; left -= left > 600 ? 509 : 1) {
      struct quarry_block found;
      memset(&found, 0xff, sizeof found);
      assert_true(quarry_lookup(heap, blocks[cpu] + left - 1, &found));
      assert_true(found.base == blocks[cpu] && found.size == size);
      assert_true(test_debug || (!found.allocated.caller && !found.allocated.cpu));
      assert_true(!found.freed.caller && !found.freed.cpu);
    }
    quarry_free(heap, blocks[cpu]);
    assert_false(is_live(heap, blocks[cpu]) || is_live(heap, blocks[cpu] + size - 1));
  }
}

TEST(lookup_finds_nothing_elsewhere) {
  char *memory = test_memory(MIB);
  quarry_t *heap = test_heap_at(memory + 100, MIB - 200, NULL);
  char *block = quarry_alloc(heap, 16);
  for (char *at = memory; at < memory + MIB; at += 16)
    assert_int_equal(is_live(heap, at), at == block);
  assert_false(is_live(heap, NULL) || is_live(heap, &heap) || is_live(heap, (void *)UINTPTR_MAX));
}

/* Each page's tag is found zero and then filled, so two that overlap show. */
TEST_EACH(every_page_has_a_tag_of_its_own, size, 1, 2, 3, 4, 8, 12, 16, 24, 64, 1000) {
  quarry_t *heap =
      test_heap_at(test_memory(2 * MIB) + 3, MIB + 9, CONFIG(.cpus = 2, .page_tag_size = size));
  assert_int_equal(quarry_add_region(heap, test_memory(MIB) + 5 * PAGE, MIB / 2 + 1), QUARRY_OK);
  const struct test_blocks pages = test_fill(heap, PAGE);
  const size_t natural = size & -size;
  for (size_t i = 0; i < pages.count; i++) {
    void *tag = quarry_page_tag(heap, pages.at[i]);
    assert_aligned(tag, natural < 16 ? natural : 16);
    assert_ptr_equal(quarry_page_tag(heap, pages.at[i] + PAGE - 1), tag);
    assert_true(test_all_bytes(tag, size, 0));
    memset(tag, 0xff, size);
    memset(pages.at[i], 0, PAGE);
  }
  test_free_all(heap, pages);
  test_capacity(heap, 32);
  quarry_trim(heap);
  test_audit_empty(heap);
  for (size_t i = 0; i < pages.count; i++)
    assert_true(test_all_bytes(quarry_page_tag(heap, pages.at[i]), size, 0xff));
}

UNPADDED_TEST(only_pages_that_are_handed_out_have_tags) {
  char *memory = test_memory(MIB);
  quarry_t *heap = test_heap_at(memory + PAGE + 1, MIB - 3 * PAGE, CONFIG(.page_tag_size = 4));
  test_fill(heap, PAGE);
  for (char *at = memory; at < memory + MIB; at += PAGE / 2)
    assert_int_equal(quarry_page_tag(heap, at) != NULL, is_live(heap, at));
  assert_null(quarry_page_tag(heap, NULL));
}

TEST(a_heap_without_tags_has_none) {
  quarry_t *heap = test_heap(MIB, 1);
  assert_null(quarry_page_tag(heap, quarry_alloc(heap, PAGE)));
}

TEST_EACH(stat_follows_every_block, size, CLASS_SIZES, 100, 3 * PAGE, 9 * PAGE + 1) {
  quarry_t *heap = test_heap_at(test_memory(MIB) + 7, MIB - 20, CONFIG(.cpus = 2));
  char *blocks[9];
  uint64_t live = 0;
  for (size_t i = 0; i < COUNT(blocks); i++)
    live += test_size_of(heap, blocks[i] = alloc_on(heap, 0, size));
  for (size_t left = COUNT(blocks); left; left--) {
    assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), MIB - 20);
    assert_int_equal(quarry_stat(heap, QUARRY_BYTES_LIVE), live);
    assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), left);
    test_audit(heap);
    live -= test_size_of(heap, blocks[left - 1]);
    free_on(heap, left % 2, blocks[left - 1]);
  }
  test_audit_empty(heap);
}

UNPADDED_TEST_EACH(free_bytes_are_those_that_can_be_had, size, 2, 16, 1024, PAGE) {
  quarry_t *heap = test_heap(256 * KIB, 1);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_FREE), test_capacity(heap, PAGE) * PAGE);
  test_fill(heap, size);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_FREE), 0);
}

TEST(each_failed_request_counts_once) {
  quarry_t *heap = test_heap(MIB, 2);
  char *block = test_fill(heap, 2000).at[0];
  assert_int_equal(quarry_stat(heap, QUARRY_FAILED_ALLOCS), 1);
  assert_null(alloc_on(heap, 1, 9 * PAGE));
  assert_null(quarry_alloc(heap, SIZE_MAX));
  assert_null(quarry_alloc_with(heap, REQUEST(.size = 8, .below = 1)));
  assert_null(quarry_realloc(heap, block, REQUEST(.size = MIB / 2)));
  assert_int_equal(quarry_stat(heap, QUARRY_FAILED_ALLOCS), 5);
}

TEST(an_unknown_metric_is_zero) {
  quarry_t *heap = test_heap(MIB, 1);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LARGEST + 1), 0);
  assert_int_equal(quarry_stat(heap, -1), 0);
}

/* Blocks of every kind in two regions, some of them freed again on each CPU. */
static quarry_t *busy_heap(void) {
  const size_t sizes[] = {CLASS_SIZES, 3 * PAGE, 9 * PAGE};
  char *memory = test_memory(4 * MIB);
  quarry_t *heap = test_heap_at(memory + 3 * MIB, MIB, CONFIG(.cpus = 2));
  assert_int_equal(quarry_add_region(heap, memory, 3 * MIB), QUARRY_OK);
  for (size_t i = 0; i < 6 * COUNT(sizes); i++) {
    void *block = alloc_on(heap, i % 2, sizes[i / 6]);
    if (i % 6 >= 4) free_on(heap, 0, block);
  }
  return heap;
}
enum { BUSY_BLOCKS = 4 * 14 };

struct tour {
  struct quarry_block blocks[BUSY_BLOCKS];
  size_t count, stop_after;
};

static bool note_block(void *context, const struct quarry_block *block) {
  struct tour *tour = context;
  assert_true(tour->count < BUSY_BLOCKS);
  tour->blocks[tour->count++] = *block;
  return tour->count != tour->stop_after;
}

TEST(walk_visits_each_live_block_in_address_order) {
  struct tour tour = {0};
  quarry_walk(test_heap(MIB, 1), note_block, &tour);
  assert_int_equal(tour.count, 0);
  quarry_t *heap = busy_heap();
  quarry_walk(heap, note_block, &tour);
  assert_int_equal(tour.count, BUSY_BLOCKS);
  for (size_t i = 0; i < tour.count; i++) {
    assert_int_equal(tour.blocks[i].size, test_size_of(heap, tour.blocks[i].base));
    assert_true(i == 0 || tour.blocks[i - 1].base < tour.blocks[i].base);
  }
}

TEST(walk_stops_when_told) {
  quarry_t *heap = busy_heap();
  for (size_t stop = 1; stop <= BUSY_BLOCKS; stop++) {
    struct tour tour = {.stop_after = stop};
    quarry_walk(heap, note_block, &tour);
    assert_int_equal(tour.count, stop);
  }
  test_unlocked(heap);
}

TEST(every_status_has_its_name) {
  const char *const names[] = {
      "OK",       "INVALID", "TOO_SMALL", "OVERLAP",          "TOO_MANY", "FOREIGN",     "INTERIOR",
      "NOT_LIVE", "CORRUPT", "OVERFLOW",  "WRITE_AFTER_FREE", "BUSY",     "WRONG_CACHE", "UNKNOWN"};
  for (unsigned status = 0; status < COUNT(names); status++)
    assert_string_equal(quarry_status_name(status), names[status]);
  assert_string_equal(quarry_status_name(-1), "UNKNOWN");
}

TEST(fail_nth_acts_only_in_the_debug_build) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_fail_nth(heap, 3);
  for (unsigned n = 1; n < 10; n++) assert_int_equal(!quarry_alloc(heap, 8), test_debug && n == 3);
  quarry_fail_nth(heap, 1);
  quarry_fail_nth(heap, 0);
  assert_non_null(quarry_alloc(heap, 8));
}
