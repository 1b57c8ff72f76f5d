/* The model from fixed seeds. A test's name holds its seed; MODEL_SEEDS=n runs n of each shape. */
#include "model.h"
#include "test.h"

#include <stdlib.h>

static const struct {
  const char *name;
  struct model_shape shape;
} shapes[] = {
    {"tiny", {.smallest = 64 * KIB, .most_regions = 1}},
    {"small", {.smallest = 256 * KIB, .most_regions = 1}},
    {"roomy", {.smallest = 4 * MIB, .most_regions = 2}},
    {"guarded", {.smallest = 256 * KIB, .most_regions = 2, .is_guarded = true}},
    {"many_regions", {.smallest = 64 * KIB, .most_regions = 65}},
    {"growing", {.smallest = 64 * KIB, .most_regions = 10, .grows = true}},
    {"borrowing", {.smallest = 40 * KIB, .most_regions = 1, .most_lent = 2 * MIB}},
    {"borrowing_little", {.smallest = 40 * KIB, .most_regions = 3, .most_lent = 300 * KIB}},
    {"short_pieces",
     {.smallest = 40 * KIB, .most_regions = 1, .most_lent = MIB, .longest_piece = 2 * PAGE}},
    {"wiping", {.smallest = 128 * KIB, .most_regions = 4, .most_lent = MIB, .wipes = true}},
};

static void run_seed(size_t number) {
  const size_t kind = number % COUNT(shapes);
  const size_t seed = number / COUNT(shapes);
  struct model_shape shape = shapes[kind].shape;
  shape.arena = test_reserve(MODEL_ARENA);
  struct model_tally tally = {0};
  for (unsigned heap = 0; heap < 2; heap++) {
    const struct choices choices = {.rng = rng_seed(seed, 2 * kind + heap),
                                    .left = test_quick ? 70000 : 100000};
    model_run(&shape, choices, &tally);
  }
  assert_true(tally.blocks > 1000 && tally.nulls > 20 && tally.faults > 100 && tally.reclaims > 0);
  assert_true(tally.objects > 100 && tally.caches > 4);
  assert_true(tally.splits > 0 && tally.destructs > 0 && tally.low_objects > 0);
  assert_true(!shape.most_lent || (tally.releases > 0 && tally.repayments > 0));
  assert_true(!shape.is_guarded || (tally.lows > 0 && tally.urgent > 0));
  assert_true(shape.most_regions == 1 || tally.regions > 0);
}

/* Few of the holes in slabs can be told from outside, so not every seed shows one. */
UNPADDED_TEST(some_run_has_a_slab_that_gives_up_a_page) {
  const struct model_shape shape = {
      .arena = test_reserve(MODEL_ARENA), .smallest = MIB, .most_regions = 1};
  struct model_tally tally = {0};
  for (unsigned seed = 0; !tally.holes; seed++) {
    assert_true(seed < 50);
    model_run(&shape, (struct choices){.rng = rng_seed(seed, 0), .left = 50000}, &tally);
  }
}

TEST_FAMILY(seeds) {
  const char *wanted = getenv("MODEL_SEEDS");
  const size_t count = wanted ? strtoul(wanted, NULL, 10) : test_padded ? 1 : test_quick ? 2 : 3;
  for (size_t number = 0; number < count * COUNT(shapes); number++)
    test_add(run_seed, number, "%s/%zu", shapes[number % COUNT(shapes)].name,
             number / COUNT(shapes));
}
