/* Promise 7: how much of a fresh heap its blocks can fill. */
#include "pressure.h"

#include <stdio.h>

/* Eight CPUs take turns, a few blocks each. */
static size_t fill_128_mib(size_t size, bool fine) {
  quarry_t *heap =
      test_heap_at(test_reserve(128 * MIB), 128 * MIB, CONFIG(.cpus = 8, .fine_classes = fine));
  size_t count = 0;
  while (alloc_on(heap, count / 3 % 8, size)) require(++count <= 128 * MIB / size);
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), count);
  return count;
}

static const struct {
  size_t size;
  double percent;
} floors[] = {{PAGE, 99}, {2048, 98.5}, {64, 96.5}, {16, 91}, {2, 60}, {36 * KIB, 85}};

static void check_floor(size_t number) {
  const size_t size = floors[number / 2].size;
  at_least("% filled", percent(fill_128_mib(size, number % 2) * size, 128 * MIB),
           floors[number / 2].percent);
}

TEST_FAMILY(floor_tests) {
  for (size_t number = 0; number < 2 * COUNT(floors) && UNCOUNTED; number++)
    if (number % 2 == 0 || floors[number / 2].size >= 64)
      test_add(check_floor, number, "blocks_fill_their_share_of_128_mib/%zu/%s",
               floors[number / 2].size, number % 2 ? "fine" : "default");
}

PRESSURE_TEST_EACH(thirty_blocks_of_3_mib_fit_in_128_mib, fine, false, true) {
  at_least("blocks", fill_128_mib(3 * MIB, fine), 30);
}

static const struct {
  size_t bytes;
  unsigned cpus;
  double percent;
} small_heaps[] = {{256 * KIB, 1, 55}, {256 * KIB, 4, 50}, {MIB, 1, 75},
                   {MIB, 4, 70},       {16 * MIB, 1, 85},  {16 * MIB, 4, 85}};

static void check_small_heap(size_t row) {
  const size_t bytes = small_heaps[row].bytes;
  char *memory = test_reserve(bytes);
  size_t least = bytes;
  for (unsigned seed = 0; seed < 8; seed++) {
    quarry_t *heap = test_heap_at(memory, bytes, FINE(.cpus = small_heaps[row].cpus));
    struct rng rng = rng_seed(seed, 0);
    size_t requested = 0;
    for (size_t size = size_of_common_mix(&rng);
         alloc_on(heap, rng_below(&rng, small_heaps[row].cpus), size);
         size = size_of_common_mix(&rng))
      requested += size;
    if (requested < least) least = requested;
  }
  at_least("% requested at the first NULL, worst of 8 seeds", percent(least, bytes),
           small_heaps[row].percent);
}

TEST_FAMILY(small_heap_tests) {
  for (size_t row = 0; row < COUNT(small_heaps) && UNCOUNTED; row++)
    test_add(check_small_heap, row, "a_small_heap_holds_a_mix/%zu_kb/%u_cpus",
             small_heaps[row].bytes / KIB, small_heaps[row].cpus);
}

PRESSURE_TEST(a_heap_of_32_kb_holds_small_blocks) {
  at_least("blocks of 16 B", count_until_null(fine_heap(32 * KIB, 1), 16), 800);
}

struct worst {
  size_t size, bytes;
};

static void note(struct worst *worst, size_t size, size_t count) {
  if (!worst->size || size * count < worst->bytes) *worst = (struct worst){size, size * count};
}

static void judge(struct worst worst, double limit) {
  printf("  the worst size: %zu\n", worst.size);
  at_least("% filled", percent(worst.bytes, 32 * MIB), limit);
}

/* The smallest size of each class is the one that loses most. */
PRESSURE_TEST(rounding_wastes_little_of_any_size) {
  char *memory = test_reserve(32 * MIB);
  struct worst worst = {0};
  for (size_t size = 65, class; size <= PAGE; size = class + 1) {
    quarry_t *heap = test_heap_at(memory, 32 * MIB, FINE(.cpus = 1));
    class = test_size_of(heap, quarry_alloc(heap, size));
    note(&worst, size, 1 + count_until_null(heap, size));
  }
  judge(worst, 70);
}

static size_t count_objects(char *memory, size_t bytes, size_t size) {
  quarry_cache_t *cache =
      test_cache(test_heap_at(memory, bytes, FINE(.cpus = 1)), CACHE(.size = size));
  size_t count = 0;
  while (quarry_cache_alloc(cache)) require(++count <= bytes / size);
  return count;
}

/* A size that does well in 2 MiB, where the fixed costs weigh more, is spared the full heap. */
static void fill_with_objects(size_t first, size_t last, double limit, double doing_well) {
  char *memory = test_reserve(32 * MIB);
  struct worst worst = {0};
  for (size_t size = first; size <= last; size += 8)
    if (size == first || percent(count_objects(memory, 2 * MIB, size) * size, 2 * MIB) < doing_well)
      note(&worst, size, count_objects(memory, 32 * MIB, size));
  judge(worst, limit);
}

PRESSURE_TEST(objects_of_up_to_2_kb_fill_a_heap) { fill_with_objects(40, 2 * KIB, 90, 92.5); }

PRESSURE_TEST(objects_of_up_to_20_kb_fill_a_heap) {
  fill_with_objects(2 * KIB + 8, 20 * KIB, 78, 80);
}

PRESSURE_TEST_EACH(an_idle_cache_costs_little, cpus, 1, 4, 5, 64, 256) {
  enum { CACHES = 1024 };
  quarry_t *heap = fine_heap(128 * MIB, cpus);
  const uint64_t before = quarry_stat(heap, QUARRY_POOL_FREE);
  for (size_t i = 0; i < CACHES; i++) test_cache(heap, CACHE(.name = "idle", .size = 8 + 24 * i));
  quarry_trim(heap);
  at_most("bytes a cache", (double)(before - quarry_stat(heap, QUARRY_POOL_FREE)) / CACHES,
          512 + 128 * cpus);
}

/* The release build cannot have more than the bytes that the pages leave. */
TEST_IF(test_fenced && !test_counted, the_debug_build_holds_half_as_much) {
  const size_t bytes = 320 * MIB, pages = bytes / PAGE * 55 / 100;
  const double possible = (double)(bytes - pages * PAGE) / (16 * KIB);
  quarry_t *heap = fine_heap(bytes, 1);
  test_take(heap, PAGE, pages);
  at_least("blocks of 16 KB", count_until_null(heap, 16 * KIB), (test_debug ? .5 : .95) * possible);
}
