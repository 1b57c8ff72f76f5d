/* What is freed can be had again: by another size, and by another CPU. */
#include "pressure.h"

/* Fills the heap with pages, and returns a random share of them, which it has freed. */
static struct test_blocks free_some_pages(quarry_t *heap, unsigned divisor) {
  struct test_blocks pages = test_fill(heap, PAGE);
  test_shuffle(pages, 1);
  pages.count /= divisor;
  test_free_all(heap, pages);
  return pages;
}

PRESSURE_TEST(free_pages_join_into_larger_blocks) {
  quarry_t *heap = fine_heap(GIB, 1);
  const struct test_blocks freed = free_some_pages(heap, 2);
  char *halves = test_reserve(GIB / (2 * PAGE));
  size_t holes = 0;
  for (size_t i = 0; i < freed.count; i++)
    holes += ++halves[(uintptr_t)freed.at[i] % GIB / (2 * PAGE)] == 2;
  at_least("% of the 8 KB holes found", percent(count_until_null(heap, 2 * PAGE), holes), 95);
}

PRESSURE_TEST(free_pages_become_small_blocks) {
  quarry_t *heap = fine_heap(128 * MIB, 1);
  const size_t freed = free_some_pages(heap, 4).count * PAGE;
  at_least("% of the freed bytes", percent(count_until_null(heap, 64) * 64, freed), 85);
}

static size_t pages_after_bursts(unsigned cpus) {
  quarry_t *heap = fine_heap(256 * MIB, 8);
  struct rng rng = rng_seed(2, 0);
  for (unsigned burst = 0; burst < 16; burst++) {
    test_port.cpu = burst % cpus;
    const struct test_blocks blocks = test_take(heap, 256, 32 * MIB / 256);
    for (size_t i = 0; i < blocks.count; i++)
      if (rng_below(&rng, 100) >= 2) quarry_free(heap, blocks.at[i]);
  }
  return count_until_null(heap, PAGE);
}

PRESSURE_TEST(a_thread_that_moves_pins_no_more_than_one_that_stays) {
  const size_t staying = pages_after_bursts(1);
  at_least("% of the heap that one CPU leaves", percent(staying * PAGE, 256 * MIB), 75);
  at_least("% of that which eight leave", percent(pages_after_bursts(8), staying), 90);
}

PRESSURE_TEST_EACH(plain_requests_leave_low_memory_alone, size, 256, PAGE, 4 * PAGE) {
  char *memory = aligned_memory(256 * MIB);
  quarry_t *heap = test_heap_at(memory, 256 * MIB, FINE(.cpus = 2));
  const struct test_blocks blocks = test_take(heap, size, 150 * MIB / size);
  test_port.cpu = 1;
  test_free_all(heap, blocks);
  test_take(heap, size, 110 * MIB / size);
  size_t low = 0;
  while (quarry_alloc_with(heap, REQUEST(.size = PAGE, .below = (uintptr_t)memory + 16 * MIB)))
    low += PAGE;
  at_least("% of the lowest 16 MiB", percent(low, 16 * MIB), 100);
}

static void churn(quarry_t *heap, struct rng *rng) {
  char *slots[128] = {0};
  for (unsigned step = 0; step < 10000; step++) {
    char **slot = &slots[rng_below(rng, COUNT(slots))];
    quarry_free(heap, *slot);
    assert_non_null(*slot = quarry_alloc(heap, size_of_common_mix(rng)));
  }
  test_free_all(heap, (struct test_blocks){slots, COUNT(slots)});
}

PRESSURE_TEST_EACH(each_cpu_pins_little, cpus, 16, 64) {
  const size_t bytes = cpus * 512 * KIB;
  quarry_t *heap = fine_heap(bytes, cpus);
  struct rng rng = rng_seed(3, 0);
  for (test_port.cpu = 0; test_port.cpu < cpus; test_port.cpu++) {
    churn(heap, &rng);
    for (size_t size = 1; size <= PAGE;) size = test_size_of(heap, quarry_alloc(heap, size)) + 1;
  }
  test_port.cpu = 0;
  at_least("% left for 16 KB blocks", percent(count_until_null(heap, 16 * KIB) * 16 * KIB, bytes),
           70);
}

PRESSURE_TEST(a_lone_block_grows_to_fill_the_heap) {
  quarry_t *heap = fine_heap(16 * MIB, 1);
  char *block = NULL;
  size_t size = 0;
  for (char *grown; (grown = quarry_realloc(heap, block, REQUEST(.size = size + 64 * KIB)));) {
    block = grown;
    block[size] = (char)(size / (64 * KIB));
    size += 64 * KIB;
  }
  for (size_t at = 0; at < size; at += 64 * KIB) assert_true(block[at] == (char)(at / (64 * KIB)));
  at_least("% of the heap", percent(size, 16 * MIB), 90);
}

static size_t reported_bytes(const char *report, const char *label) {
  return test_reported(report, label) * KIB;
}

/* A try takes nothing back from the CPUs, so it shows that the size was there to be had. */
static size_t reported_largest(quarry_t *heap) {
  const size_t size = reported_bytes(test_report(heap), REPORT_LARGEST);
  assert_int_equal(size, quarry_stat(heap, QUARRY_POOL_LARGEST) / KIB * KIB);
  void *block = quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_TRY));
  assert_true(block || !size);
  quarry_free(heap, block);
  return size;
}

PRESSURE_TEST_EACH(the_report_says_what_is_parked, size, 64, PAGE) {
  quarry_t *heap = fine_heap(16 * MIB, 4);
  const uint64_t pool = quarry_stat(heap, QUARRY_POOL_FREE);
  test_free_scattered(heap, test_fill(heap, size), 4, 5);
  const char *report = test_report(heap);
  const size_t parked = reported_bytes(report, REPORT_PARKED);
  assert_in_range(parked, 1, pool - quarry_stat(heap, QUARRY_POOL_FREE));
  at_least("KB of the largest block", (double)reported_largest(heap) / KIB, PAGE / 1024.0);
  quarry_trim(heap);
  assert_int_equal(reported_bytes(test_report(heap), REPORT_PARKED), 0);
  assert_in_range(reported_largest(heap), pool - PAGE, pool);
}

/* The hole is not aligned to its length, so a request for all of it fails. */
PRESSURE_TEST(the_reported_largest_block_can_be_had) {
  char *memory = aligned_memory(16 * MIB), *hole = memory + 4 * MIB + 3 * PAGE;
  quarry_t *heap = test_heap_at(memory, 16 * MIB, FINE(.cpus = 1));
  test_fill(heap, PAGE);
  for (size_t at = 0; at < MIB; at += PAGE) quarry_free(heap, hole + at);
  quarry_trim(heap);
  at_least("KB, of a hole of 1,024", (double)reported_largest(heap) / KIB, 1020);
}
