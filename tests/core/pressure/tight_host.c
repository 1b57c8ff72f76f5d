/* A heap whose host is short of memory does not fail for the sake of pieces that it is not using.
 */
#include "pressure.h"

#include <stdio.h>

static void print_held(const struct lender *lender) {
  printf("  MiB held: %.1f\n", (double)lender->lent / MIB);
}

/* Most steps copy the buffer, so it grows no further than it must. */
static void grow_a_buffer(size_t budget, size_t granule, size_t step) {
  struct lender lender = host_with(budget);
  quarry_t *heap = lender_start(&lender, FINE(.granule = granule));
  char *buffer = NULL;
  size_t size = 0;
  while (3 * size < budget) {
    char *grown = quarry_realloc(heap, buffer, REQUEST(.size = size + step));
    if (!grown) break;
    buffer = grown;
    buffer[size] = (char)(size / step);
    size += step;
  }
  for (size_t at = 0; at < size; at += step) assert_true(buffer[at] == (char)(at / step));
  print_held(&lender);
  at_least("MiB of the buffer", (double)size / MIB, budget / 3.0 / MIB);
}

PRESSURE_TEST(a_buffer_grows_to_a_third_of_the_host) { grow_a_buffer(256 * MIB, 0, 64 * KIB); }

PRESSURE_TEST_EACH(a_buffer_grows_to_a_third_of_a_small_host, granule, PAGE, 64 * KIB) {
  grow_a_buffer(24 * MIB, granule, 40 * KIB);
}

static void assert_served(quarry_t *heap, const struct lender *lender, size_t size) {
  const void *block = quarry_alloc(heap, size);
  print_held(lender);
  at_least("blocks served", block != NULL, 1);
  test_audit(heap);
}

static void fill_free_and_ask(size_t budget, const struct quarry_config *config, size_t small,
                              size_t large) {
  struct lender lender = host_with(budget);
  quarry_t *heap = lender_start(&lender, config);
  struct test_blocks blocks = test_list(2 * budget / small);
  while ((blocks.at[blocks.count] = alloc_on(heap, blocks.count % config->cpus, small)))
    require(++blocks.count < 2 * budget / small);
  at_least("% of the host filled", percent(blocks.count * small, budget), 80);
  test_free_scattered(heap, blocks, config->cpus, 1);
  assert_served(heap, &lender, large);
}

PRESSURE_TEST(idle_pieces_make_way_for_a_larger_one) {
  fill_free_and_ask(256 * MIB, FINE(.cpus = 1), KIB, 300 * KIB);
}

PRESSURE_TEST(idle_pieces_of_many_cpus_make_way_for_half_the_host) {
  fill_free_and_ask(32 * MIB, FINE(.cpus = 8, .granule = 64 * KIB), PAGE, 16 * MIB);
}

struct frugal_host {
  struct lender lender; /* first, since it is the hooks' context */
  size_t reclaimable;
};

static bool reclaim_exactly(void *context, const struct quarry_request *request, unsigned attempt) {
  (void)attempt;
  struct frugal_host *host = context;
  if (host->reclaimable < request->size) return false;
  host->reclaimable -= request->size;
  host->lender.budget += request->size;
  return true;
}

static void live_on_reclaim(size_t reclaimable, size_t granule, size_t size) {
  struct frugal_host host = {.lender = host_with(reclaimable), .reclaimable = reclaimable};
  host.lender.budget = 2 * MIB;
  quarry_t *heap = lender_start(&host.lender, FINE(.granule = granule, .reclaim = reclaim_exactly));
  size_t live = 0;
  while (quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_RECLAIM))) {
    live += size;
    require(live <= host.lender.budget);
  }
  print_held(&host.lender);
  at_least("MiB live", (double)live / MIB, 900.0 * reclaimable / GIB);
}

PRESSURE_TEST(what_reclaim_frees_becomes_live_blocks) { live_on_reclaim(GIB, 0, MIB); }

PRESSURE_TEST(what_reclaim_frees_becomes_live_blocks_of_another_size) {
  live_on_reclaim(256 * MIB, 64 * KIB, 384 * KIB);
}

PRESSURE_TEST_EACH(a_piece_with_no_room_for_its_bookkeeping_goes_back, mib, 64, 6) {
  struct lender lender = host_with(mib * MIB);
  quarry_t *heap = lender_start(&lender, FINE(.cpus = 1));
  use_up_first_region(heap);
  assert_null(quarry_alloc(heap, mib * MIB));
  assert_true(lender.asked > 0);
  assert_served(heap, &lender, 64);
}

/* Each CPU takes and frees a few blocks of some sizes, and the first rounds are for warming up. */
static double locks_a_call(unsigned cpus, size_t longest) {
  enum { ROUNDS = 16, BATCH = 32 };
  struct lender lender = host_with(GIB);
  lender.longest = longest;
  quarry_t *heap = lender_start(&lender, FINE(.cpus = cpus));
  char *blocks[BATCH];
  uint64_t before = 0;
  for (unsigned round = 0; round < 2 * ROUNDS; round++) {
    if (round == ROUNDS) before = cpu_locks(heap);
    for (unsigned cpu = 0; cpu < cpus; cpu++) {
      for (size_t i = 0; i < BATCH; i++) require(blocks[i] = alloc_on(heap, cpu, 64 << i % 4));
      test_free_all(heap, (struct test_blocks){blocks, BATCH});
    }
  }
  return (double)(cpu_locks(heap) - before) / (2.0 * ROUNDS * BATCH * cpus);
}

static void compare_with_no_cap(unsigned cpus, size_t longest) {
  const double uncapped = locks_a_call(cpus, 0);
  under("locks a call, with no cap", uncapped, 0.25);
  at_most("locks a call", locks_a_call(cpus, longest), 1.1 * uncapped + 0.001);
}

PRESSURE_TEST(magazines_get_room_from_a_host_of_short_pieces) { compare_with_no_cap(288, 4 * MIB); }

PRESSURE_TEST(magazines_get_room_from_a_host_of_single_granules) {
  compare_with_no_cap(48, 256 * KIB);
}
