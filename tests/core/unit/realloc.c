/* quarry_realloc. */
#include "documented.h"
#include "test.h"

static void *resize(quarry_t *heap, void *block, size_t size) {
  return quarry_realloc(heap, block, REQUEST(.size = size));
}

static char *filled(quarry_t *heap, size_t size) {
  char *block = quarry_alloc(heap, size);
  assert_non_null(block);
  test_garbage(block, size);
  return block;
}

#define SIZES 1, 2, 3, 24, 64, 2049, PAGE, PAGE + 1, 3 * PAGE, SLAB, SLAB + 1, 16 * PAGE, 75 * PAGE

TEST_EACH(realloc_keeps_the_contents_from, from, SIZES) {
  const size_t sizes[] = {SIZES};
  quarry_t *heap = test_heap(4 * MIB, 2);
  for (size_t i = 0; i < 2 * COUNT(sizes); i++) {
    const size_t to = sizes[i / 2];
    test_port.cpu = 0;
    char *before = filled(heap, from), *block = filled(heap, from), *after = filled(heap, from);
    test_port.cpu = i % 2;
    assert_aligned(block = resize(heap, block, to), plain_alignment(to));
    assert_true(test_is_garbage(block, from < to ? from : to));
    assert_true(test_size_of(heap, block) >= to);
    memset(block, 0, test_size_of(heap, block));
    assert_true(test_is_garbage(before, from) && test_is_garbage(after, from));
    test_free_all(heap, (struct test_blocks){(char *[]){before, block, after}, 3});
    test_audit_empty(heap);
  }
}

TEST(realloc_of_null_allocates) {
  quarry_t *heap = test_heap(MIB, 1);
  assert_aligned(quarry_realloc(heap, NULL, REQUEST(.size = 10, .align = 512)), 512);
  assert_null(resize(heap, NULL, 0));
  assert_null(quarry_realloc(heap, NULL, REQUEST(.size = 10, .flags = QUARRY_ZERO)));
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), 1);
}

TEST_EACH(a_refused_realloc_leaves_the_block, size, SAMPLE_SIZES) {
  const struct quarry_request refused[] = {
      {.size = 0},
      {.size = size, .flags = QUARRY_ZERO},
      {.size = size, .flags = FIRST_UNKNOWN_FLAG},
      {.size = size, .align = 3},
      {.size = size, .below = 1},
      {.size = 2 * MIB},
      {.size = SIZE_MAX},
      {.size = SIZE_MAX - PAGE + 2},
  };
  quarry_t *heap = test_heap(MIB, 1);
  char *block = filled(heap, size);
  for (size_t i = 0; i < COUNT(refused); i++) {
    assert_null(quarry_realloc(heap, block, &refused[i]));
    assert_int_equal(test_size_of(heap, block), size);
    assert_true(test_is_garbage(block, size));
  }
  quarry_free(heap, block);
  test_audit_empty(heap);
}

UNPADDED_TEST_EACH(realloc_stays_within_the_block, size, SAMPLE_SIZES) {
  quarry_t *heap = test_heap(MIB, 1);
  char *block = filled(heap, size - 3);
  assert_ptr_equal(resize(heap, block, size), block);
  assert_ptr_equal(resize(heap, block, size - 1), block);
}

UNPADDED_TEST_EACH(realloc_shrinks_in_a_full_heap, size, SAMPLE_SIZES) {
  quarry_t *heap = test_heap(MIB, 1);
  char *block = filled(heap, size);
  for (size_t other = PAGE; other > 1; other /= 2) test_fill(heap, other);
  assert_ptr_equal(resize(heap, block, 3), block);
  assert_true(test_is_garbage(block, 3));
  test_audit(heap);
}

UNPADDED_TEST(a_large_block_shrinks_and_grows_in_place) {
  quarry_t *heap = test_heap(MIB, 1);
  char *block = filled(heap, 201 * PAGE);
  assert_ptr_equal(resize(heap, block, 11 * PAGE), block);
  assert_int_equal(test_size_of(heap, block), 11 * PAGE);
  assert_int_equal(test_capacity(heap, 190 * PAGE), 1);
  assert_ptr_equal(resize(heap, block, 201 * PAGE), block);
  assert_int_equal(test_size_of(heap, block), 201 * PAGE);
  assert_true(test_is_garbage(block, 11 * PAGE));
  test_audit(heap);
}

UNPADDED_TEST_EACH(a_block_grows_into_a_run_that_its_cpu_has_freed, pages, 7, 9) {
  quarry_t *heap = test_heap(MIB, 1);
  char **low = test_fill(heap, 3 * PAGE).at;
  while (!quarry_lookup(heap, *low + 6 * PAGE, NULL)) low++;
  char *near = *low + 3 * PAGE, *far = near + 3 * PAGE;
  assert_int_equal(quarry_add_region(heap, test_memory(16 * MIB), 16 * MIB), QUARRY_OK);
  quarry_free(heap, near);
  quarry_trim(heap);
  quarry_free(heap, far);
  assert_non_null(quarry_alloc(heap, quarry_stat(heap, QUARRY_POOL_LARGEST)));
  assert_ptr_equal(resize(heap, *low, pages * PAGE), *low);
  test_audit(heap);
}

/* Whenever it can, CPU 1 takes a lone page and frees it, which parks the pages under it too. */
static void park_the_free_pages(void *heap) {
  free_on(heap, 1, alloc_on(heap, 1, PAGE));
  test_port.cpu = 0;
}

UNPADDED_TEST(a_block_grows_into_pages_that_another_cpu_keeps_parking) {
  quarry_t *heap = test_heap(MIB, 2);
  const size_t size = (test_capacity(heap, PAGE) - 6) * PAGE;
  quarry_trim(heap);
  char *behind = filled(heap, 6 * PAGE), *block = filled(heap, size);
  assert_ptr_equal(block + size, behind);
  free_on(heap, 1, behind);
  test_port.cpu = 0;
  test_port.interrupt = park_the_free_pages;
  test_port.interrupt_context = heap;
  char *grown = resize(heap, block, size + PAGE);
  test_port.interrupt = NULL;
  assert_ptr_equal(grown, block);
  test_audit(heap);
}

UNPADDED_TEST(growth_stops_at_a_neighbour_and_at_the_bookkeeping) {
  quarry_t *heap = test_heap(MIB, 1);
  char *high = filled(heap, 20 * PAGE), *low = filled(heap, 20 * PAGE);
  assert_ptr_equal(low + 20 * PAGE, high);
  assert_ptr_not_equal(resize(heap, low, 21 * PAGE), low);
  assert_ptr_not_equal(resize(heap, high, 21 * PAGE), high);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_LIVE), 42 * PAGE);
  test_audit(heap);
}

TEST_EACH(realloc_moves_to_meet_new_constraints, size, SAMPLE_SIZES) {
  char *memory = test_memory(4 * MIB);
  quarry_t *heap = test_heap_at(memory, 4 * MIB, NULL);
  char *block = quarry_realloc(heap, filled(heap, size), REQUEST(.size = size, .align = MIB));
  assert_aligned(block, MIB);
  block = quarry_realloc(heap, block, REQUEST(.size = size, .below = (uintptr_t)memory + MIB / 2));
  assert_true(block >= memory && block + size <= memory + MIB / 2);
  assert_true(test_is_garbage(block, size));
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), 1);
}

UNPADDED_TEST(growth_in_place_respects_below) {
  char *memory = test_memory(MIB);
  quarry_t *heap = test_heap_at(memory, MIB, NULL);
  const uintptr_t below = (uintptr_t)memory + MIB / 2;
  char *block = quarry_alloc_with(heap, REQUEST(.size = 10 * PAGE, .below = below));
  block = quarry_realloc(heap, block, REQUEST(.size = 11 * PAGE, .below = below));
  assert_true(block && (uintptr_t)block + 11 * PAGE <= below);
}

/* The heap is full but for five pages below the block and three above it. */
UNPADDED_TEST_EACH(realloc_slides_into_the_free_pages_below, parked, false, true) {
  quarry_t *heap = test_heap(MIB, 2);
  char *above = filled(heap, 3 * PAGE), *block = filled(heap, 21 * PAGE);
  char *below = filled(heap, 5 * PAGE);
  assert_true(below + 5 * PAGE == block && block + 21 * PAGE == above);
  test_fill(heap, PAGE);
  free_on(heap, 1, below);
  quarry_free(heap, above);
  if (!parked) quarry_trim(heap);
  test_port.cpu = 0;
  assert_null(resize(heap, block, 30 * PAGE));
  assert_null(quarry_realloc(heap, block, REQUEST(.size = 29 * PAGE, .align = MIB)));
  assert_ptr_equal(resize(heap, block, 29 * PAGE), below);
  assert_true(test_is_garbage(below, 21 * PAGE));
  assert_int_equal(test_size_of(heap, below), 29 * PAGE);
  test_audit(heap);
}

/* Deep magazines on both sides let a small block move without the slow path, until the old class's
 * stack or outbox is full. */
TEST_EACH(many_small_blocks_grow_whichever_cpu_made_them, maker, 0, 1) {
  const size_t steps[][2] = {{16, 40}, {200, 1000}, {2000, PAGE}};
  quarry_t *heap = test_heap_at(test_reserve(64 * MIB), 64 * MIB, FINE(.cpus = 2));
  for (size_t i = 0; i < COUNT(steps); i++) {
    const size_t from = steps[i][0], to = steps[i][1];
    const struct test_blocks blocks = test_list(2500);
    test_port.cpu = maker;
    for (size_t j = 0; j < 2500; j++) memset(blocks.at[j] = quarry_alloc(heap, from), (int)j, from);
    test_port.cpu = 0;
    for (size_t j = 0; j < 2500; j++) {
      char *old = blocks.at[j];
      blocks.at[j] = quarry_realloc(heap, old, REQUEST(.size = to));
      assert_aligned(blocks.at[j], plain_alignment(to));
      assert_true(blocks.at[j] == old || !quarry_lookup(heap, old, NULL));
    }
    assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), 2500);
    test_audit(heap);
    for (size_t j = 0; j < 2500; j++) {
      assert_true(test_size_of(heap, blocks.at[j]) >= to && test_all_bytes(blocks.at[j], from, j));
      quarry_free(heap, blocks.at[j]);
    }
  }
  test_audit_empty(heap);
}
