/* A few small survivors do not keep much of the host's memory from a release. */
#include "pressure.h"

static quarry_t *heap_after_a_large_block(struct lender *lender, size_t size) {
  *lender = host_with(GIB);
  quarry_t *heap = lender_start(lender, FINE(.cpus = 4));
  use_up_first_region(heap);
  void *large = quarry_alloc(heap, size);
  assert_non_null(large);
  quarry_free(heap, large);
  return heap;
}

static void judge_release(quarry_t *heap, const struct lender *lender) {
  quarry_release(heap, SIZE_MAX);
  test_audit(heap);
  under("MiB held", (double)lender->lent / MIB, 4);
}

static void keep_one(size_t large, size_t small) {
  struct lender lender;
  quarry_t *heap = heap_after_a_large_block(&lender, large);
  struct test_blocks blocks = test_take(heap, small, MIB / small);
  blocks.count--;
  assert_true(lender_has_lent(&lender, blocks.at[blocks.count]));
  test_free_all(heap, blocks);
  judge_release(heap, &lender);
}

PRESSURE_TEST_EACH(a_small_block_does_not_pin_a_large_piece, size, 256, PAGE, 10 * PAGE) {
  keep_one(64 * MIB, size);
}

PRESSURE_TEST(a_small_block_does_not_pin_a_piece_of_5_mib) { keep_one(5 * MIB, 64); }

PRESSURE_TEST_EACH(a_cache_does_not_pin_a_large_piece, caches, 1, 100) {
  struct lender lender;
  quarry_t *heap = heap_after_a_large_block(&lender, 64 * MIB);
  for (size_t i = 0; i < caches; i++) test_cache(heap, CACHE(.size = 200));
  judge_release(heap, &lender);
}

static void leave_survivors(unsigned cpus, size_t count, size_t one_size, size_t other_size) {
  struct lender lender = host_with(GIB);
  quarry_t *heap = lender_start(&lender, FINE(.cpus = cpus, .granule = PAGE));
  quarry_cache_t *caches[] = {test_cache(heap, CACHE(.size = one_size)),
                              test_cache(heap, CACHE(.size = other_size))};
  struct test_blocks objects = test_list(2 * count);
  struct rng rng = rng_seed(cpus, 0);
  for (; objects.count < 2 * count; objects.count++) {
    test_port.cpu = rng_below(&rng, cpus);
    require(objects.at[objects.count] = quarry_cache_alloc(caches[objects.count % 2]));
  }
  for (size_t i = 0; i < objects.count; i++)
    if (rng_below(&rng, 100)) free_on(heap, rng_below(&rng, cpus), objects.at[i]);
  quarry_release(heap, SIZE_MAX);
  at_most("% of the peak held", percent(lender.lent, lender.most_lent), 30);
}

PRESSURE_TEST(surviving_objects_pin_few_pages) { leave_survivors(1, 120000, 192, 750); }

PRESSURE_TEST(surviving_objects_of_other_sizes_pin_few_pages) {
  leave_survivors(4, 40000, 256, 600);
}

/* A huge piece's descriptors have an arena of their own, which falls idle when the piece goes. */
PRESSURE_TEST(a_small_piece_does_not_pin_a_huge_piece_s_arena) {
  struct lender lender = host_with(GIB);
  quarry_t *heap = lender_start(&lender, FINE(.cpus = 1));
  quarry_free(heap, quarry_alloc(heap, 512 * MIB));
  assert_non_null(quarry_alloc(heap, 32 * KIB));
  quarry_release(heap, SIZE_MAX);
  at_most("KB held", (double)lender.lent / KIB, 1024);
}
