/* The quarantine and the guard pages withhold memory, but never from a request that needs it. */
#include "scene.h"

#include <stdlib.h>

TEST_EACH(a_late_double_free_is_caught, size, 1, 64, 1000, PAGE, 3 * PAGE) {
  quarry_t *heap = scene_heap(16 * MIB);
  char *block = quarry_alloc(heap, size);
  quarry_free(heap, block);
  for (unsigned n = 0; n < 100; n++) {
    char *other = quarry_alloc(heap, size);
    assert_ptr_not_equal(other, block);
    if (n % 2) quarry_free(heap, other);
  }
  quarry_free(heap, block);
  scene_fault(QUARRY_NOT_LIVE, block);
}

/* How many blocks are freed before an address comes back. */
static size_t delay(quarry_t *heap, size_t size) {
  char *first = quarry_alloc(heap, size), *block = first;
  size_t frees = 0;
  do quarry_free(heap, block);
  while (++frees < 100000 && (block = quarry_alloc(heap, size)) != first);
  return frees;
}

/* An address that has left may lie unused for long, so a delay is no upper bound. */
static size_t quarantined(quarry_t *heap) {
  return test_reported(test_report(heap), "blocks in quarantine: ");
}

TEST(the_quarantine_is_bounded_and_grows_with_the_heap) {
  quarry_t *heap = scene_heap(256 * KIB);
  assert_in_range(delay(heap, 1), 150, 1000);
  assert_int_equal(quarry_add_region(heap, test_memory(4 * MIB), 4 * MIB), QUARRY_OK);
  assert_true(delay(heap, 1) >= 4 * MIB / 8 / 64);
  assert_in_range(quarantined(heap), 4 * MIB / 8 / 64, 10000);
  quarry_trim(heap);
  assert_in_range(delay(heap, 3000), 120, 200);
  quarry_trim(heap);
  scene_no_fault();
  test_audit(heap);
}

TEST_EACH(the_quarantine_counts_as_free_and_trim_empties_it, size, SAMPLE_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  const uint64_t at_boot = quarry_stat(heap, QUARRY_BYTES_FREE);
  char *block = quarry_alloc(heap, size);
  const uint64_t overhead = quarry_stat(heap, QUARRY_BYTES_OVERHEAD);
  assert_in_range(quarry_stat(heap, QUARRY_BYTES_FREE), 0, at_boot - size);
  quarry_free(heap, block);
  assert_in_range(quarry_stat(heap, QUARRY_BYTES_OVERHEAD), 0, overhead);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_FREE),
                   MIB - quarry_stat(heap, QUARRY_BYTES_OVERHEAD));
  assert_true(quarry_trim(heap) > size);
  assert_int_equal(quarry_trim(heap), 0);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_FREE), at_boot);
  assert_non_null(quarry_alloc(heap, at_boot));
}

TEST_EACH(every_page_can_be_had_after_any_use, size, 1, 100, 2048, PAGE, 3 * PAGE) {
  quarry_t *heap = scene_heap(512 * KIB);
  const size_t pages = quarry_stat(heap, QUARRY_BYTES_FREE) / PAGE;
  test_free_scattered(heap, test_fill(heap, size), 3, size);
  assert_int_equal(test_capacity(heap, PAGE), pages);
  scene_no_fault();
  test_audit_empty(heap);
}

TEST_EACH(guard_pages_make_way_for_aligned_blocks, size, 2 * PAGE, 16 * PAGE, MIB) {
  quarry_t *heap = scene_heap(8 * size + size / 2 + 16 * KIB);
  const size_t room = quarry_stat(heap, QUARRY_BYTES_FREE);
  assert_int_equal(test_capacity(heap, size), room / size);
  test_audit_empty(heap);
}

/* Promise 2 for larger requests: the hole has no room for a guard page, and is in quarantine. */
TEST_EACH(a_run_of_the_exact_size_is_enough, pages, 2, 3, 8, 9, 16) {
  char *memory = test_memory(256 * KIB), *hole = memory + 16 * PAGE;
  quarry_t *heap = test_heap_at(memory, 256 * KIB, CONFIG(.cpus = 2));
  test_fill(heap, PAGE);
  for (size_t page = 0; page < pages; page++) free_on(heap, page % 2, hole + page * PAGE);
  assert_ptr_equal(quarry_alloc(heap, pages * PAGE), hole);
  quarry_free(heap, hole + pages * PAGE);
  assert_ptr_equal(quarry_realloc(heap, hole, REQUEST(.size = 1)), hole);
  assert_ptr_equal(quarry_alloc(heap, pages * PAGE - 16), hole + PAGE);
  test_audit(heap);
}

TEST(a_huge_request_empties_the_quarantine_only_if_it_must) {
  quarry_t *heap = test_heap_at(test_reserve(40 * MIB), 40 * MIB, NULL);
  char *at_boot = quarry_alloc(heap, 17 * MIB);
  quarry_free(heap, at_boot);
  assert_ptr_not_equal(quarry_alloc(heap, 17 * MIB), at_boot);
  assert_int_equal(quarantined(heap), 1);
  assert_ptr_equal(quarry_alloc(heap, 17 * MIB), at_boot);
}

TEST_EACH(one_free_page_serves_any_small_request, size, 1, CLASS_SIZES, 3000, PAGE - 1) {
  quarry_t *heap = scene_heap(256 * KIB);
  const struct test_blocks pages = test_fill(heap, PAGE);
  for (size_t i = 0; i < pages.count; i++) {
    free_on(heap, 1, pages.at[i]);
    const char *block = alloc_on(heap, i % 3, size);
    assert_in_range(block - pages.at[i], 0, PAGE - size);
    assert_int_equal(test_size_of(heap, block), size);
    test_fill(heap, size);
  }
  scene_no_fault();
  test_audit(heap);
}

TEST_EACH(the_smallest_heap_serves_a_byte, cpus, 1, 2, 8, 256) {
  const size_t size = 16 * KIB + 4 * KIB * cpus, offsets[] = {0, 1, PAGE / 2, PAGE - 1, SLAB - 1};
  char *memory = test_memory(size + SLAB);
  for (size_t i = 0; i < COUNT(offsets); i++) {
    quarry_t *heap = test_heap_at(memory + offsets[i], size, CONFIG(.cpus = cpus));
    for (unsigned round = 0; round < 10; round++) {
      void *block = alloc_on(heap, round % cpus, 1);
      assert_non_null(block);
      quarry_free(heap, block);
    }
    test_audit_empty(heap);
  }
}

TEST(a_full_heap_keeps_the_guard_page_that_is_evidence) {
  quarry_t *heap = scene_heap(256 * KIB);
  char *block = quarry_alloc(heap, PAGE);
  block[PAGE] = 0;
  test_fill(heap, PAGE);
  quarry_free(heap, block);
  scene_fault(QUARRY_OVERFLOW, block);
}

TEST(guard_pages_outlast_a_hopeless_request_and_return_with_room) {
  quarry_t *heap = scene_heap(256 * KIB);
  test_capacity(heap, PAGE);
  char *block = quarry_alloc(heap, PAGE);
  assert_null(quarry_alloc(heap, SIZE_MAX));
  assert_null(quarry_alloc_with(heap, REQUEST(.size = 1, .below = 1)));
  block[PAGE] = 0;
  assert_check(heap, QUARRY_OVERFLOW);
}

TEST_EACH(realloc_uses_the_padding_of_a_full_heap, size, 40, 3000, 3 * PAGE - 100) {
  quarry_t *heap = scene_heap(256 * KIB);
  char *block = quarry_alloc(heap, size);
  test_fill(heap, PAGE);
  test_fill(heap, 1);
  const size_t room = size == 40 ? 96 : (size + PAGE - 1) & -PAGE;
  assert_ptr_equal(quarry_realloc(heap, block, REQUEST(.size = room)), block);
  assert_null(quarry_realloc(heap, block, REQUEST(.size = room + 1)));
  assert_ptr_equal(quarry_realloc(heap, block, REQUEST(.size = 3)), block);
  test_audit(heap);
}

TEST_EACH(realloc_in_place_respects_below, size, 40, 3000, 5 * PAGE) {
  quarry_t *heap = scene_heap(MIB);
  char *block = quarry_alloc(heap, size);
  const uintptr_t below = (uintptr_t)block + size - 1;
  block = quarry_realloc(heap, block, REQUEST(.size = size, .below = below));
  assert_true(block && (uintptr_t)block + size <= below);
}

/* In its way are the guard page of the block below, and the quarantine. */
TEST_EACH(realloc_slides_down_and_stays_watched, pages, 7, 8) {
  quarry_t *heap = scene_heap(256 * KIB);
  const size_t size = 4 * PAGE - 100, new_size = pages * PAGE - 100;
  char *block = quarry_alloc_with(heap, REQUEST(.size = size, .below = UINTPTR_MAX));
  char *freed = quarry_alloc_with(heap, REQUEST(.size = 3 * PAGE - 100, .below = UINTPTR_MAX));
  char *guarded = quarry_alloc(heap, PAGE);
  assert_ptr_equal(guarded + 5 * PAGE, block);
  quarry_alloc(heap, quarry_stat(heap, QUARRY_POOL_FREE) - 100);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_FREE), 0);
  quarry_free(heap, freed);
  freed[5] = 0;
  test_garbage(block, size);
  char *moved = scene_resize(heap, 0, block, new_size);
  scene_fault(QUARRY_WRITE_AFTER_FREE, freed + 5);
  assert_ptr_equal(moved, block - (pages - 4) * PAGE);
  assert_true(test_is_garbage(moved, size));
  assert_true(test_all_bytes(moved + size, new_size - size, NEW_JUNK));
  test_audit(heap);
  moved[new_size] = 0;
  assert_check(heap, QUARRY_OVERFLOW);
}

TEST(guard_pages_take_a_sixth_of_the_heap_at_most) {
  quarry_t *heap = scene_heap(4 * MIB);
  const size_t pages = quarry_stat(heap, QUARRY_BYTES_FREE) / PAGE;
  test_take(heap, PAGE, pages / 2);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_FREE) / PAGE, pages - pages / 2 - pages / 6);
}

TEST_EACH(a_try_gets_what_is_withheld_and_stops_no_cpu, size, 100, PAGE, 3 * PAGE - 100) {
  quarry_t *heap = scene_heap(256 * KIB);
  char *block = quarry_alloc(heap, 3 * PAGE - 100);
  test_fill(heap, PAGE);
  quarry_free(heap, block);
  quarry_trim(heap);
  quarry_free(heap, quarry_alloc_with(heap, REQUEST(.size = 3 * PAGE, .below = UINTPTR_MAX)));
  const unsigned long fences = test_port.fences;
  assert_non_null(quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_TRY)));
  assert_null(quarry_alloc_with(heap, REQUEST(.size = 4 * PAGE, .flags = QUARRY_TRY)));
  assert_int_equal(test_port.fences, fences);
}

static bool count_reclaims(void *count, const struct quarry_request *request, unsigned attempt) {
  (void)request;
  (void)attempt;
  return ++*(unsigned *)count < 10;
}

TEST_EACH(fail_nth_fails_one_call_of_any_kind, n, 1, 2, 3, 4, 5) {
  unsigned reclaims = 0;
  quarry_t *heap = test_heap_with(MIB, CONFIG(.context = &reclaims, .reclaim = count_reclaims));
  char *small = quarry_alloc(heap, 10), *large = quarry_alloc(heap, 10);
  quarry_fail_nth(heap, n);
  assert_null(quarry_alloc(heap, 0));
  assert_int_equal(!quarry_alloc(heap, 10), n == 1);
  assert_int_equal(!quarry_alloc_with(heap, REQUEST(.size = 9, .flags = QUARRY_RECLAIM)), n == 2);
  assert_int_equal(!quarry_realloc(heap, NULL, REQUEST(.size = 10)), n == 3);
  assert_int_equal(!quarry_realloc(heap, small, REQUEST(.size = 9)), n == 4);
  assert_int_equal(!quarry_realloc(heap, large, REQUEST(.size = PAGE)), n == 5);
  assert_non_null(quarry_alloc(heap, 10));
  assert_int_equal(test_size_of(heap, small), n == 4 ? 10 : 9);
  assert_int_equal(quarry_lookup(heap, large, NULL), n == 5);
  assert_int_equal(quarry_stat(heap, QUARRY_FAILED_ALLOCS), 1);
  assert_int_equal(reclaims, 0);
}

TEST(fail_nth_has_64_bits_and_one_heap) {
  quarry_t *heap = test_heap(MIB, 1), *other = test_heap(MIB, 1);
  quarry_fail_nth(heap, ((uint64_t)1 << 32) + 1);
  quarry_fail_nth(other, 1);
  assert_non_null(quarry_alloc(heap, 1));
  assert_null(quarry_alloc(other, 1));
}
