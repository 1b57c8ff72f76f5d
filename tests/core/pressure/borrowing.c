/* A heap that lives on its host's pages. */
#include "pressure.h"

PRESSURE_TEST_EACH(a_large_request_asks_the_host_at_most_twice, size, 24 * MIB, 32 * MIB) {
  struct lender lender = {.room = 2 * GIB, .untouched = true};
  assert_non_null(quarry_alloc(lender_start(&lender, FINE(.granule = 64 * KIB)), size));
  at_most("calls of get_pages", lender.asked, 2);
  at_most("lent over requested", (double)lender.lent / size, 1.1);
}

/* Size 0 stands for the common mix. */
static void grow_and_shrink(size_t bytes, size_t granule, size_t size) {
  enum { CPUS = 4 };
  struct lender lender = {.room = 4 * bytes, .untouched = true};
  quarry_t *heap = lender_start(&lender, FINE(.cpus = CPUS, .granule = granule));
  struct test_blocks blocks = test_list(bytes / 8);
  struct rng rng = rng_seed(1, 0);
  while (lender.lent < bytes)
    require(blocks.at[blocks.count++] =
                alloc_on(heap, rng_below(&rng, CPUS), size ? size : size_of_common_mix(&rng)));
  at_most("fences", test_port.fences, 0);
  const double held = (double)lender.lent / quarry_stat(heap, QUARRY_BYTES_LIVE);
  const size_t returned = lender.returned;
  const size_t lent = lender.lent;
  test_free_scattered(heap, blocks, CPUS, 1);
  assert_int_equal(lender.returned, returned);
  const size_t released = quarry_release(heap, SIZE_MAX);
  assert_int_equal(released, lent - lender.lent);
  at_most("% kept after a release", percent(lender.lent, lender.most_lent), 2);
  at_most("held over live, at the peak", held, 1.1);
  test_audit_empty(heap);
}

PRESSURE_TEST(a_burst_of_200_mib_goes_back) { grow_and_shrink(200 * MIB, 0, 0); }

PRESSURE_TEST_EACH(a_heap_grows_to_300_mib_in_pieces_of_64_kb, size, 0, 1024, PAGE) {
  grow_and_shrink(300 * MIB, 64 * KIB, size);
}

/* A few blocks at a time, from all over the heap, are freed and taken again. */
static double instructions_a_free(size_t pieces, size_t size) {
  enum { ROUNDS = 1000, BATCH = 8 };
  const size_t granule = size > PAGE ? 64 * KIB : PAGE;
  struct lender lender = {.room = 4 * pieces * granule + 16 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, FINE(.granule = granule));
  struct test_blocks blocks = test_list(lender.room / size);
  while (lender.pieces < pieces) require(blocks.at[blocks.count++] = quarry_alloc(heap, size));
  test_shuffle(blocks, 2);
  uint64_t instructions = 0;
  for (size_t round = 0; round < 2 * ROUNDS; round++) {
    const struct test_blocks batch = {&blocks.at[round * BATCH % (blocks.count - BATCH)], BATCH};
    test_instructions = 0;
    test_free_all(heap, batch);
    if (round >= ROUNDS) instructions += test_instructions;
    for (size_t i = 0; i < BATCH; i++) require(batch.at[i] = quarry_alloc(heap, size));
  }
  return (double)instructions / (ROUNDS * BATCH);
}

static void compare_frees(size_t size, double factor) {
  const double few = instructions_a_free(64, size);
  at_least("instructions among 64", few, 1);
  at_most("instructions among 65,536", instructions_a_free(65536, size), factor * few);
}

COUNTED_TEST_EACH(a_free_costs_the_same_among_65536_pieces_as_among_64, size, PAGE, 8 * PAGE) {
  compare_frees(size, 1.1);
}

/* No CPU parks a block above 32 KB. It goes back to the pool, and up the tree of pieces. */
COUNTED_TEST(a_large_free_grows_with_the_logarithm_of_the_pieces) { compare_frees(9 * PAGE, 2); }
