/* Promise 8, in steps rather than time: the core is built to report each basic block it enters. */
#include "documented.h"
#include "test.h"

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

static void assert_flat(uint64_t small, uint64_t large) {
  assert_true(small >= ROUNDS * BATCH);
  assert_in_range(large, 1, small + small / 2);
}

TEST_EACH(a_heap_ten_times_the_size_costs_about_the_same, size, 64, 1024, PAGE, 4 * PAGE, 10 * PAGE,
          16 * PAGE) {
  const struct costs small = measure(fragmented(32 * MIB, size), size);
  const struct costs large = measure(fragmented(320 * MIB, size), size);
  assert_flat(small.alloc, large.alloc);
  assert_flat(small.lookup, large.lookup);
  assert_flat(small.free, large.free);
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
