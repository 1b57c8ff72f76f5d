/* What a call costs, in instructions, does not grow with the heap or depend on its past. */
#include "pressure.h"

#include <stdio.h>

enum { ROUNDS = 100, BATCH = 100 };

/* Full, but for isolated holes all over it that are too small for `size`, and room for a batch at
 * the very bottom: the worst place for a search from the top. */
static quarry_t *fragmented(size_t bytes, size_t size) {
  char *memory = aligned_memory(bytes);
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
    test_instructions = 0;
    for (size_t i = 0; i < BATCH; i++) assert_non_null(blocks[i] = alloc_on(heap, 0, size));
    costs.alloc += test_instructions;
    test_instructions = 0;
    for (size_t i = 0; i < BATCH; i++) test_size_of(heap, blocks[i]);
    costs.lookup += test_instructions;
    test_instructions = 0;
    for (size_t i = 0; i < BATCH; i++) free_on(heap, round % 2, blocks[i]);
    costs.free += test_instructions;
  }
  return costs;
}

static void assert_flat(const char *call, uint64_t small, uint64_t large) {
  printf("  %s: %.1f instructions, then %.1f\n", call, (double)small / (ROUNDS * BATCH),
         (double)large / (ROUNDS * BATCH));
  assert_true(small >= ROUNDS * BATCH);
  assert_in_range(large, 1, small + small / 2);
}

COUNTED_TEST_EACH(a_heap_ten_times_the_size_costs_about_the_same, size, 64, 1024, PAGE, 4 * PAGE,
                  10 * PAGE, 16 * PAGE) {
  const struct costs small = measure(fragmented(32 * MIB, size), size);
  const struct costs large = measure(fragmented(320 * MIB, size), size);
  assert_flat("alloc", small.alloc, large.alloc);
  assert_flat("lookup", small.lookup, large.lookup);
  assert_flat("free", small.free, large.free);
}

/* Blocks are freed side by side, or at the two ends in turn, and then one is asked for. The pool
 * puts off some of its work, which must not pile up for a single call. */
static uint64_t dearest_call(size_t bytes, bool from_both_ends) {
  quarry_t *heap = test_heap_at(aligned_memory(bytes), bytes, NULL);
  const struct test_blocks blocks = test_fill(heap, 9 * PAGE);
  uint64_t worst = 0;
  for (size_t i = 0; i <= blocks.count; i++) {
    const size_t turn = !from_both_ends ? i : i % 2 ? blocks.count - 1 - i / 2 : i / 2;
    test_instructions = 0;
    if (i < blocks.count)
      quarry_free(heap, blocks.at[turn]);
    else
      assert_non_null(quarry_alloc(heap, 9 * PAGE));
    if (test_instructions > worst) worst = test_instructions;
  }
  return worst;
}

COUNTED_TEST_EACH(no_call_pays_for_a_heap_full_of_frees, from_both_ends, false, true) {
  assert_in_range(dearest_call(320 * MIB, from_both_ends), 1,
                  2 * dearest_call(32 * MIB, from_both_ends));
}

static uint64_t cost_after_a_huge_free(size_t bytes) {
  quarry_t *heap = test_heap_at(aligned_memory(bytes), bytes, NULL);
  quarry_free(heap, quarry_alloc(heap, bytes - bytes / 16));
  test_instructions = 0;
  assert_non_null(quarry_alloc(heap, 9 * PAGE));
  return test_instructions;
}

COUNTED_TEST(a_small_request_does_not_pay_for_a_huge_free) {
  assert_in_range(cost_after_a_huge_free(320 * MIB), 1, 2 * cost_after_a_huge_free(32 * MIB));
}

static uint64_t lookup_cost(quarry_t *heap, const char *address) {
  test_instructions = 0;
  assert_true(quarry_lookup(heap, address, &(struct quarry_block){0}));
  return test_instructions;
}

COUNTED_TEST(lookup_does_not_walk_a_large_block) {
  quarry_t *heap = test_heap_at(aligned_memory(400 * MIB), 400 * MIB, NULL);
  char *small = quarry_alloc(heap, 30 * MIB), *large = quarry_alloc(heap, 300 * MIB);
  assert_in_range(lookup_cost(heap, large + 300 * MIB - 1), 1,
                  2 * lookup_cost(heap, small + 30 * MIB - 1));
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
    test_instructions = 0;
    assert_non_null(quarry_page_tag(heap, memory + i * size));
    if (test_instructions > worst) worst = test_instructions;
  }
  return worst;
}

COUNTED_TEST(finding_a_region_is_logarithmic) {
  assert_in_range(worst_search(MOST_REGIONS), 1, 3 * worst_search(8));
}

static uint64_t pair_cost(size_t regions, size_t size) {
  char *memory = aligned_memory(regions * MIB);
  quarry_t *heap = test_heap_at(memory + (regions - 1) * MIB, MIB, NULL);
  for (size_t i = 0; i + 1 < regions; i++)
    assert_int_equal(quarry_add_region(heap, memory + i * MIB, MIB), QUARRY_OK);
  for (unsigned round = 0; round < 2; round++) {
    test_instructions = 0;
    quarry_free(heap, quarry_alloc(heap, size));
  }
  return test_instructions;
}

COUNTED_TEST_EACH(staying_in_one_region_needs_no_search, size, 2, 64, PAGE) {
  assert_int_equal(pair_cost(MOST_REGIONS, size), pair_cost(1, size));
}

static double warm_pair_cost(quarry_t *heap, const struct quarry_request *request) {
  for (unsigned pair = 0; pair < 2 * ROUNDS; pair++) {
    if (pair == ROUNDS) test_instructions = 0;
    void *block = quarry_alloc_with(heap, request);
    assert_non_null(block);
    quarry_free(heap, block);
  }
  return (double)test_instructions / ROUNDS;
}

/* The limit lies under the pairs, above them, or above the whole heap. */
COUNTED_TEST_EACH(one_low_request_slows_no_other, mib, 16, 250, 4096) {
  char *memory = aligned_memory(256 * MIB);
  quarry_t *heap = test_heap_at(memory, 256 * MIB, FINE(.cpus = 2));
  assert_non_null(quarry_alloc(heap, 15 * MIB));
  const double before = warm_pair_cost(heap, REQUEST(.size = 16 * KIB));
  quarry_trim(heap);
  void *low =
      quarry_alloc_with(heap, REQUEST(.size = PAGE, .below = (uintptr_t)memory + mib * MIB));
  assert_non_null(low);
  quarry_free(heap, low);
  quarry_trim(heap);
  at_most("instructions a pair", warm_pair_cost(heap, REQUEST(.size = 16 * KIB)), before);
}

/* How that compares with memset is a matter of time, and so for the benchmark. */
COUNTED_TEST(zeroing_a_page_takes_little_more_than_a_store_a_word) {
  quarry_t *heap = fine_heap(16 * MIB, 1);
  const double plain = warm_pair_cost(heap, REQUEST(.size = PAGE));
  at_most("instructions", warm_pair_cost(heap, REQUEST(.size = PAGE, .flags = QUARRY_ZERO)) - plain,
          1.5 * PAGE / sizeof(uintptr_t));
}

static double burst_cost(quarry_t *heap, size_t size) {
  char *blocks[BATCH];
  for (unsigned round = 0; round < 2 * ROUNDS; round++) {
    if (round == ROUNDS) test_instructions = 0;
    for (size_t i = 0; i < BATCH; i++) assert_non_null(blocks[i] = quarry_alloc(heap, size));
    test_free_all(heap, (struct test_blocks){blocks, BATCH});
  }
  return (double)test_instructions / (ROUNDS * BATCH);
}

COUNTED_TEST_EACH(a_small_first_region_does_not_slow_the_heap, size, 64, 1024, PAGE) {
  quarry_t *heap = fine_heap(SMALLEST_HEAP(4, 0), 4);
  assert_int_equal(quarry_add_region(heap, aligned_memory(256 * MIB), 256 * MIB), QUARRY_OK);
  at_most("instructions a pair", burst_cost(heap, size),
          1.25 * burst_cost(fine_heap(256 * MIB, 4), size));
}

/* Misses in bursts of many small sizes, once the magazines have had time to deepen. In a heap that
 * borrows, a CPU has to earn its depth with misses. */
static double refills_in_bursts(quarry_t *heap) {
  struct test_blocks blocks = test_list(4096);
  uint64_t before = 0;
  for (unsigned round = 0; round < 512; round++) {
    if (round == 480) before = test_counters(heap).refills;
    for (blocks.count = 0; blocks.count < 4096; blocks.count++)
      require(blocks.at[blocks.count] = quarry_alloc(heap, 16 + blocks.count % 8 * 16));
    test_free_all(heap, blocks);
  }
  return (double)(test_counters(heap).refills - before);
}

/* Its region has the least reserve that a heap needs, and no more. */
PRESSURE_TEST(a_heap_that_borrows_has_room_for_deep_magazines) {
  struct lender lender = {.room = 64 * MIB};
  quarry_t *heap = lender_start(&lender, FINE(.cpus = 4));
  assert_int_equal(quarry_add_region(heap, test_memory(256 * KIB), 256 * KIB), QUARRY_OK);
  at_most("refills", refills_in_bursts(heap), 1.25 * refills_in_bursts(fine_heap(64 * MIB, 4)));
}

static double trim_cost(size_t bytes, size_t parked_pages) {
  quarry_t *heap = fine_heap(bytes, 8);
  const struct test_blocks blocks = test_take(heap, 512, bytes / 2 / 512);
  for (size_t i = 0; i < blocks.count; i += 2) free_on(heap, i / 2 % 8, blocks.at[i]);
  quarry_trim(heap);
  for (test_port.cpu = 0; test_port.cpu < 8; test_port.cpu++)
    test_free_all(heap, test_take(heap, PAGE, parked_pages));
  test_port.cpu = test_instructions = 0;
  quarry_trim(heap);
  return test_instructions;
}

COUNTED_TEST_EACH(a_drain_costs_what_is_parked_not_what_is_there, pages, 0, 16) {
  at_most("instructions with 320 MiB", trim_cost(320 * MIB, pages),
          1.5 * trim_cost(32 * MIB, pages));
}
