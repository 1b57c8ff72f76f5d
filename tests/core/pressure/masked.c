/* Promise 8: the longest that one call keeps interrupts masked, in instructions. */
#include "pressure.h"

#include <stdio.h>

enum { MOST_MASKED = 25000 };

/* The slower variants of the port get a smaller heap. */
static size_t scaled(size_t bytes) { return test_quick ? bytes / 8 : bytes; }

static void judge_masked(void) {
  assert_true(test_port.longest_masked > 0 && test_port.fences == 0);
  at_most("instructions masked", test_port.longest_masked, MOST_MASKED);
}

static void free_remotely_and_allocate(size_t size, size_t bytes) {
  quarry_t *heap = fine_heap(2 * bytes + MIB, 2);
  const struct test_blocks blocks = test_take(heap, size, bytes / size);
  test_shuffle(blocks, 1);
  test_port.cpu = 1;
  test_free_all(heap, blocks);
  test_port.cpu = 0;
  test_take(heap, size, blocks.count);
  judge_masked();
}

TEST_IF(COUNTED, no_call_pays_for_all_remote_frees_of_pages) {
  free_remotely_and_allocate(PAGE, scaled(1600 * MIB));
}

TEST_EACH_IF(COUNTED, no_call_pays_for_all_remote_frees, size, 2, 16, 256, 2048, 3 * PAGE) {
  free_remotely_and_allocate(size, scaled(size < 256 ? size * 256 * KIB : 64 * MIB));
}

/* The dearest flush: each block is the last of its slab, and the slabs lie all over the heap. */
TEST_EACH_IF(COUNTED, no_flush_releases_too_many_slabs, size, 16, 32, 64, 1024) {
  for (unsigned freer = 0; freer < 2; freer++) {
    quarry_t *heap = fine_heap(GIB, 2);
    struct test_blocks last = test_list(1024), rest = test_list(1024 * SLAB / size);
    while (last.count < scaled(1024)) {
      require(last.at[last.count++] = quarry_alloc(heap, size));
      for (size_t i = 0; i < SLAB / size; i++) rest.at[rest.count++] = quarry_alloc(heap, size);
      require(quarry_alloc(heap, 65 * PAGE));
    }
    test_free_all(heap, rest);
    test_shuffle(last, 2);
    test_port.cpu = freer;
    test_free_all(heap, last);
  }
  judge_masked();
}

/* A call that takes every CPU's lock holds the others up, and is left out. */
COUNTED_TEST_EACH(no_call_of_a_long_mix_masks_for_long, bytes, 8 * MIB, 256 * MIB) {
  enum { CPUS = 8, CACHES = 3, SLOTS = 40000 };
  quarry_t *heap = fine_heap(bytes, CPUS);
  quarry_cache_t *caches[CACHES] = {test_cache(heap, CACHE(.size = 1, .align = 1)),
                                    test_cache(heap, CACHE(.size = 200)),
                                    test_cache(heap, CACHE(.size = 9000))};
  char **slots = test_list(SLOTS).at;
  struct rng rng = rng_seed(3, 0);
  uint64_t longest = 0, locks = 0;
  for (unsigned step = 0; step < 240000; step++) {
    char **slot = &slots[rng_below(&rng, SLOTS)];
    const unsigned kind = rng_below(&rng, 32);
    test_port.cpu = rng_below(&rng, CPUS);
    test_port.longest_masked = 0;
    if (*slot) {
      quarry_free(heap, *slot);
      *slot = NULL;
    } else if (step / 60000 % 2 == 0) {
      *slot = kind < CACHES ? quarry_cache_alloc(caches[kind])
                            : quarry_alloc(heap, size_wide(&rng) % (128 * KIB));
    }
    const uint64_t earlier = locks;
    locks = test_counters(heap).cache_acquisitions;
    if (locks - earlier < CPUS && test_port.longest_masked > longest)
      longest = test_port.longest_masked;
  }
  at_most("instructions masked", longest, MOST_MASKED);
}

TEST_IF(COUNTED, bulk_calls_let_interrupts_in) {
  enum { OBJECTS = 200000 };
  quarry_cache_t *cache = test_cache(fine_heap(64 * MIB, 2), CACHE(.size = 72));
  const struct test_blocks objects = {test_list(OBJECTS).at, OBJECTS};
  assert_int_equal(quarry_cache_alloc_many(cache, (void **)objects.at, OBJECTS, NULL), OBJECTS);
  test_shuffle(objects, 4);
  quarry_cache_free_many(cache, (void **)objects.at, OBJECTS);
  judge_masked();
}

/* ---- Calls that concern the whole heap ---- */

struct stretches {
  size_t count;
  const char *calls[16];
  uint64_t longest[16];
};

static void note(struct stretches *stretches, const char *call) {
  stretches->calls[stretches->count] = call;
  stretches->longest[stretches->count++] = test_port.longest_masked;
}

#define MEASURE(name, call)                                                                        \
  do {                                                                                             \
    test_port.longest_masked = 0;                                                                  \
    (call);                                                                                        \
    note(stretches, name);                                                                         \
  } while (0)

/* Sixteen times the heap makes its trees a few levels higher, and nothing else may show. */
static void compare(void (*measure)(struct stretches *stretches, size_t bytes), size_t bytes) {
  struct stretches small = {0}, large = {0};
  measure(&small, bytes / 16);
  measure(&large, bytes);
  bool grows = false;
  for (size_t i = 0; i < small.count; i++) {
    printf("  %s masks for %ju instructions with %zu MiB, and %ju with %zu MiB\n", small.calls[i],
           (uintmax_t)small.longest[i], bytes / 16 / MIB, (uintmax_t)large.longest[i], bytes / MIB);
    grows |= large.longest[i] > 2 * small.longest[i];
  }
  assert_false(grows);
}

static void survey_small_blocks(struct stretches *stretches, size_t bytes) {
  quarry_t *heap = fine_heap(bytes, 4);
  const size_t count = count_until_null(heap, 64);
  MEASURE("stat", require(quarry_stat(heap, QUARRY_BLOCKS_LIVE) == count));
  MEASURE("report", test_report(heap));
  MEASURE("check", require(quarry_check(heap) == QUARRY_OK));
  MEASURE("add_region", require(quarry_add_region(heap, aligned_memory(bytes), bytes) == 0));
}

COUNTED_TEST(surveys_work_in_slices) { compare(survey_small_blocks, GIB); }

static bool go_on(void *context, const struct quarry_block *block) { return context != block; }

/* Every slab is partly used, and every other page is free. Nothing is parked. */
static void survey_a_sparse_heap(struct stretches *stretches, size_t bytes) {
  quarry_t *heap = fine_heap(bytes, 4);
  const struct test_blocks blocks = test_take(heap, 1024, bytes / 2 / 1024);
  const struct test_blocks pages = test_fill(heap, PAGE);
  for (size_t i = 0; i < blocks.count; i += 2) quarry_free(heap, blocks.at[i]);
  for (size_t i = 0; i < pages.count; i++)
    if ((uintptr_t)pages.at[i] / PAGE % 2) quarry_free(heap, pages.at[i]);
  quarry_trim(heap);
  MEASURE("stat", quarry_stat(heap, QUARRY_BYTES_FREE));
  MEASURE("the largest size", quarry_stat(heap, QUARRY_POOL_LARGEST));
  MEASURE("report", test_report(heap));
  MEASURE("check", require(quarry_check(heap) == QUARRY_OK));
  MEASURE("walk", quarry_walk(heap, go_on, NULL));
  MEASURE("trim", quarry_trim(heap));
  MEASURE("a failed alloc", require(!quarry_alloc(heap, MIB)));
}

COUNTED_TEST(a_sparse_heap_makes_no_call_mask_for_longer) {
  compare(survey_a_sparse_heap, 256 * MIB);
}

static void do_nothing(void *context) { require(!context); }

static void empty_a_type_stable_cache(struct stretches *stretches, size_t bytes) {
  quarry_t *heap = fine_heap(2 * bytes, 4);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 1000, .quiesce = do_nothing));
  test_free_all(heap, test_take_objects(cache, bytes / 1000));
  MEASURE("cache_stat", require(quarry_cache_stat(cache, QUARRY_BYTES_FREE) >= bytes - 1000));
  MEASURE("trim", quarry_trim(heap));
  MEASURE("cache_trim", require(quarry_cache_trim(cache) >= bytes - 1000));
  test_free_all(heap, test_take_objects(cache, bytes / 1000));
  MEASURE("cache_destroy", require(quarry_cache_destroy(cache) == QUARRY_OK));
}

COUNTED_TEST(a_large_cache_makes_no_call_mask_for_longer) {
  compare(empty_a_type_stable_cache, 256 * MIB);
}

/* A slice counts one cache, though it goes down the list to find it. */
COUNTED_TEST(the_statistics_let_interrupts_in_between_caches) {
  quarry_t *heap = fine_heap(64 * MIB, 8);
  for (size_t i = 0; i < 1024; i++)
    require(quarry_cache_alloc(test_cache(heap, CACHE(.size = 64))));
  test_port.longest_masked = 0;
  quarry_stat(heap, QUARRY_BYTES_FREE);
  judge_masked();
}

static void borrow_and_release(struct stretches *stretches, size_t bytes) {
  struct lender lender = {.room = 4 * bytes, .untouched = true};
  quarry_t *heap = lender_start(&lender, FINE(.cpus = 4, .granule = 64 * KIB));
  test_port.fences = test_port.longest_masked = 0;
  const struct test_blocks pages = test_take(heap, PAGE, bytes / PAGE);
  judge_masked();
  MEASURE("check", require(quarry_check(heap) == QUARRY_OK));
  MEASURE("a release in vain", quarry_release(heap, SIZE_MAX));
  test_port.fences = test_port.longest_masked = 0;
  test_free_scattered(heap, pages, 4, 5);
  judge_masked();
  quarry_trim(heap);
  MEASURE("release", require(quarry_release(heap, SIZE_MAX) >= bytes - bytes / 16));
}

COUNTED_TEST(many_pieces_make_no_call_mask_for_longer) { compare(borrow_and_release, 256 * MIB); }
