/* quarry_libc.h, with each kind of classes. */
#include "quarry_libc.h"
#include "test.h"

#define LIBC_TEST(name) TEST_EACH(name, fine, false, true)
#define UNPADDED_LIBC_TEST(name) UNPADDED_TEST_EACH(name, fine, false, true)

static const size_t sizes[] = {1,    2,    8,    15,   16,       17,   24,        40,       100,
                               1024, 1100, 3000, PAGE, PAGE + 1, SLAB, 100 * KIB, 256 * KIB};

static quarry_t *heap_of(size_t size, bool fine) {
  return test_heap_with(size, CONFIG(.fine_classes = fine));
}

static char *filled(quarry_t *heap, size_t size) {
  char *block = quarry_libc_malloc(heap, size);
  assert_aligned(block, 16);
  test_garbage(block, size);
  return block;
}

static void exhaust(quarry_t *heap) {
  test_fill(heap, PAGE);
  test_fill(heap, 16);
}

LIBC_TEST(libc_blocks_are_aligned_and_as_large_as_asked) {
  quarry_t *heap = heap_of(8 * MIB, fine);
  for (size_t size = 0; size < 300; size++) {
    void *blocks[] = {quarry_libc_malloc(heap, size), quarry_libc_calloc(heap, 1, size),
                      quarry_libc_memalign(heap, 1, size), quarry_libc_realloc(heap, NULL, size)};
    for (size_t i = 0; i < COUNT(blocks); i++) {
      assert_aligned(blocks[i], 16);
      const size_t usable = quarry_libc_usable_size(heap, blocks[i]);
      assert_true(usable >= size && usable > 0);
      require(blocks[i]);
      memset(blocks[i], 1, usable);
    }
  }
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), 4 * 300);
  test_audit(heap);
}

LIBC_TEST(libc_calloc_zeroes_and_refuses_an_overflow) {
  quarry_t *heap = heap_of(4 * MIB, fine);
  for (size_t i = 0; i < COUNT(sizes); i++) {
    quarry_free(heap, filled(heap, 3 * sizes[i]));
    char *block = quarry_libc_calloc(heap, 3, sizes[i]);
    assert_true(block && test_all_bytes(block, 3 * sizes[i], 0));
    quarry_free(heap, block);
  }
  assert_null(quarry_libc_calloc(heap, SIZE_MAX / 2 + 2, 2));
  assert_null(quarry_libc_calloc(heap, 2, SIZE_MAX / 2 + 1));
  test_audit_empty(heap);
  assert_non_null(quarry_libc_calloc(heap, 0, SIZE_MAX));
}

LIBC_TEST(libc_memalign_takes_powers_of_two_only) {
  quarry_t *heap = heap_of(8 * MIB, fine);
  for (size_t align = 1; align <= 256 * KIB; align *= 2) {
    assert_aligned(quarry_libc_memalign(heap, align, 0), align);
    assert_aligned(quarry_libc_memalign(heap, align, 100), align);
    assert_null(quarry_libc_memalign(heap, 3 * align, 100));
  }
  assert_aligned(quarry_libc_memalign(heap, 0, 1), 16);
}

LIBC_TEST(libc_realloc_keeps_the_contents_and_gives_half_back) {
  quarry_t *heap = heap_of(8 * MIB, fine);
  for (size_t i = 0; i < COUNT(sizes) * COUNT(sizes); i++) {
    const size_t from = sizes[i / COUNT(sizes)], to = sizes[i % COUNT(sizes)];
    char *block = filled(heap, from);
    const size_t before = quarry_libc_usable_size(heap, block);
    assert_aligned(block = quarry_libc_realloc(heap, block, to), 16);
    assert_true(test_is_garbage(block, from < to ? from : to));
    assert_true(quarry_libc_usable_size(heap, block) >= to);
    if (to <= before / 2) {
      char *fresh = filled(heap, to);
      assert_int_equal(quarry_libc_usable_size(heap, block), quarry_libc_usable_size(heap, fresh));
      quarry_free(heap, fresh);
    }
    assert_null(quarry_libc_realloc(heap, block, 0));
  }
  test_audit_empty(heap);
}

LIBC_TEST(libc_realloc_that_fails_leaves_the_block) {
  quarry_t *heap = heap_of(MIB, fine);
  char *block = filled(heap, 100);
  assert_null(quarry_libc_realloc(heap, block, 2 * MIB));
  assert_null(quarry_libc_realloc(heap, block, SIZE_MAX));
  assert_true(test_is_garbage(block, 100) && test_size_of(heap, block) >= 100);
}

LIBC_TEST(libc_calls_name_a_bad_block_once) {
  struct test_faults faults = {0};
  quarry_t *heap = test_heap_with(
      MIB, CONFIG(.fine_classes = fine, .on_fault = test_record_fault, .context = &faults));
  char *live = filled(heap, 200), *freed = filled(heap, 200);
  quarry_free(heap, freed);
  void *const bad[] = {live + 16, freed, &faults};
  const enum quarry_status why[] = {QUARRY_INTERIOR, QUARRY_NOT_LIVE, QUARRY_FOREIGN};
  for (size_t i = 0; i < COUNT(bad); i++) {
    assert_int_equal(quarry_libc_usable_size(heap, bad[i]), 0);
    for (size_t size = 0; size <= 400; size += 20) {
      faults.count = 0;
      assert_null(quarry_libc_realloc(heap, bad[i], size));
      assert_int_equal(faults.count, 1);
      assert_int_equal(faults.last.why, why[i]);
    }
  }
  assert_int_equal(quarry_libc_usable_size(heap, NULL), 0);
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), 1);
}

UNPADDED_LIBC_TEST(libc_blocks_cut_to_a_stub_leave_room_for_more) {
  quarry_t *heap = heap_of(2 * MIB, fine);
  const size_t direct = test_capacity(heap, 40);
  size_t cut = 0;
  for (void *block; (block = quarry_libc_malloc(heap, 3000)); cut++)
    assert_non_null(quarry_libc_realloc(heap, block, 40));
  assert_in_range(cut, direct / 2, SIZE_MAX);
}

LIBC_TEST(libc_shrinking_never_fails_in_a_full_heap) {
  const size_t cuts[][2] = {{100 * KIB, 64 * KIB}, {300 * KIB, 64 * KIB},
                            {100 * KIB, 40},       {3000, 40},
                            {3000, 2048},          {1100, 1024}};
  /* Pages taken first shift the block, so that it lies on no boundary by luck. */
  for (size_t i = 0; i < 3 * COUNT(cuts); i++) {
    const size_t from = cuts[i / 3][0], to = cuts[i / 3][1];
    quarry_t *heap = heap_of(MIB, fine);
    filled(heap, (9 + i % 3) * PAGE);
    char *block = filled(heap, from);
    exhaust(heap);
    assert_aligned(block = quarry_libc_realloc(heap, block, to), 16);
    assert_true(test_is_garbage(block, to) && quarry_libc_usable_size(heap, block) >= to);
    if (from > PAGE) assert_in_range(quarry_libc_usable_size(heap, block), to, to + PAGE);
    test_audit(heap);
  }
}

UNPADDED_LIBC_TEST(libc_shrinking_takes_no_larger_block) {
  quarry_t *heap = heap_of(MIB, fine);
  char *block = filled(heap, 200), *large = filled(heap, 2000);
  exhaust(heap);
  quarry_free(heap, large);
  assert_non_null(block = quarry_libc_realloc(heap, block, 40));
  assert_in_range(quarry_libc_usable_size(heap, block), 40, 256);
}
