/* Promise 8, in steps rather than time: the core is built to report each basic block it enters. */
#include "documented.h"
#include "test.h"

#include <stdio.h>

static uint64_t steps;
void __sanitizer_cov_trace_pc(void) { steps++; }

enum { ROUNDS = 300, BATCH = 100 };

/* The steps depend on the address, so it must not be left to chance. */
static char *aligned(size_t bytes) {
  const size_t alignment = 512 * MIB;
  char *memory = test_reserve(bytes + alignment);
  return memory + -(uintptr_t)memory % alignment;
}

/* Full, but for isolated holes all over it that are too small for `size`, and room for a batch at
 * the very bottom: the worst place for a search from the top. */
static quarry_t *fragmented(size_t bytes, size_t size) {
  char *memory = aligned(bytes);
  quarry_t *heap = test_heap_at(memory, bytes, CONFIG(.cpus = 2));
  const size_t room = (2 * BATCH * size + MIB) & -PAGE, hole = size > PAGE ? size - PAGE : size;
  test_port.cpu = 0;
  void *bottom = quarry_alloc_with(heap, REQUEST(.size = room, .below = (uintptr_t)memory + room));
  assert_non_null(bottom);
  const struct test_blocks blocks = test_fill(heap, hole);
  for (size_t i = 0; i < blocks.count; i += 5) quarry_free(heap, blocks.at[i]);
  quarry_free(heap, bottom);
  return heap;
}

struct costs {
  uint64_t alloc, lookup, free;
};

static struct costs measure(quarry_t *heap, size_t size) {
  struct costs costs = {0};
  char *blocks[BATCH];
  for (unsigned round = 0; round < ROUNDS; round++) {
    steps = 0;
    for (size_t i = 0; i < BATCH; i++) assert_non_null(blocks[i] = alloc_on(heap, 0, size));
    costs.alloc += steps;
    steps = 0;
    for (size_t i = 0; i < BATCH; i++) test_size_of(heap, blocks[i]);
    costs.lookup += steps;
    steps = 0;
    for (size_t i = 0; i < BATCH; i++) free_on(heap, round % 2, blocks[i]);
    costs.free += steps;
  }
  return costs;
}

static void assert_flat(const char *call, uint64_t small, uint64_t large) {
  printf("%s: %.1f steps, then %.1f\n", call, (double)small / (ROUNDS * BATCH),
         (double)large / (ROUNDS * BATCH));
  assert_true(small >= ROUNDS * BATCH);
  assert_in_range(large, 1, small + small / 2);
}

TEST_EACH(a_heap_ten_times_the_size_costs_about_the_same, size, 64, 1024, PAGE, 4 * PAGE, 10 * PAGE,
          16 * PAGE) {
  const struct costs small = measure(fragmented(32 * MIB, size), size);
  const struct costs large = measure(fragmented(320 * MIB, size), size);
  assert_flat("alloc", small.alloc, large.alloc);
  assert_flat("lookup", small.lookup, large.lookup);
  assert_flat("free", small.free, large.free);
}

/* Blocks are freed side by side, or at the two ends in turn, and then one is asked for. The pool
 * puts off some of its work, which must not pile up for a single call. */
static uint64_t dearest_call(size_t bytes, bool from_both_ends) {
  quarry_t *heap = test_heap_at(aligned(bytes), bytes, NULL);
  const struct test_blocks blocks = test_fill(heap, 9 * PAGE);
  uint64_t worst = 0;
  for (size_t i = 0; i <= blocks.count; i++) {
    const size_t turn = !from_both_ends ? i : i % 2 ? blocks.count - 1 - i / 2 : i / 2;
    steps = 0;
    if (i < blocks.count)
      quarry_free(heap, blocks.at[turn]);
    else
      assert_non_null(quarry_alloc(heap, 9 * PAGE));
    if (steps > worst) worst = steps;
  }
  return worst;
}

TEST_EACH(no_call_pays_for_a_heap_full_of_frees, from_both_ends, false, true) {
  assert_in_range(dearest_call(320 * MIB, from_both_ends), 1,
                  2 * dearest_call(32 * MIB, from_both_ends));
}

static uint64_t steps_after_a_huge_free(size_t bytes) {
  quarry_t *heap = test_heap_at(aligned(bytes), bytes, NULL);
  quarry_free(heap, quarry_alloc(heap, bytes - bytes / 16));
  steps = 0;
  assert_non_null(quarry_alloc(heap, 9 * PAGE));
  return steps;
}

TEST(a_small_request_does_not_pay_for_a_huge_free) {
  assert_in_range(steps_after_a_huge_free(320 * MIB), 1, 2 * steps_after_a_huge_free(32 * MIB));
}

static uint64_t lookup_steps(quarry_t *heap, const char *address) {
  steps = 0;
  assert_true(quarry_lookup(heap, address, &(struct quarry_block){0}));
  return steps;
}

TEST(lookup_does_not_walk_a_large_block) {
  quarry_t *heap = test_heap_at(aligned(400 * MIB), 400 * MIB, NULL);
  char *small = quarry_alloc(heap, 30 * MIB), *large = quarry_alloc(heap, 300 * MIB);
  assert_in_range(lookup_steps(heap, large + 300 * MIB - 1), 1,
                  2 * lookup_steps(heap, small + 30 * MIB - 1));
}

/* page_tag does little else than find the region. */
static uint64_t worst_search(size_t regions) {
  const size_t size = 128 * KIB;
  char *memory = test_reserve(regions * size);
  quarry_t *heap = test_heap_at(memory, size, CONFIG(.page_tag_size = 1));
  for (size_t i = 1; i < regions; i++)
    assert_int_equal(quarry_add_region(heap, memory + i * size, size), QUARRY_OK);
  uint64_t worst = 0;
  for (size_t i = 0; i < regions; i++) {
    steps = 0;
    assert_non_null(quarry_page_tag(heap, memory + i * size));
    if (steps > worst) worst = steps;
  }
  return worst;
}

TEST(finding_a_region_is_logarithmic) {
  assert_in_range(worst_search(MOST_REGIONS), 1, 2 * worst_search(8));
}

static uint64_t pair_steps(size_t regions, size_t size) {
  char *memory = aligned(regions * MIB);
  quarry_t *heap = test_heap_at(memory + (regions - 1) * MIB, MIB, NULL);
  for (size_t i = 0; i + 1 < regions; i++)
    assert_int_equal(quarry_add_region(heap, memory + i * MIB, MIB), QUARRY_OK);
  for (unsigned round = 0; round < 2; round++) {
    steps = 0;
    quarry_free(heap, quarry_alloc(heap, size));
  }
  return steps;
}

TEST_EACH(staying_in_one_region_needs_no_search, size, 2, 64, PAGE) {
  assert_int_equal(pair_steps(MOST_REGIONS, size), pair_steps(1, size));
}
