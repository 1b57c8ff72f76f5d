/* The model from fixed seeds. A test's name holds its seed; MODEL_SEEDS=n runs n of each shape. */
#include "model.h"
#include "test.h"

#include <stdlib.h>

static const struct {
  const char *name;
  size_t smallest;
  unsigned most_regions;
  size_t most_lent;
} shapes[] = {
    {"tiny", 64 * KIB, 1, 0},
    {"small", 256 * KIB, 1, 0},
    {"roomy", 4 * MIB, 2, 0},
    {"few_regions", 128 * KIB, 4, 0},
    {"many_regions", 64 * KIB, 65, 0},
    {"borrowing", 40 * KIB, 1, 2 * MIB},
    {"borrowing_little", 40 * KIB, 3, 300 * KIB},
};

static void run_seed(size_t number) {
  const size_t kind = number % COUNT(shapes), seed = number / COUNT(shapes);
  const struct model_shape shape = {test_reserve(MODEL_ARENA), shapes[kind].smallest,
                                    shapes[kind].most_regions, shapes[kind].most_lent};
  struct model_tally tally = {0};
  for (unsigned heap = 0; heap < 2; heap++) {
    const struct choices choices = {.rng = rng_seed(seed, 2 * kind + heap), .left = 100000};
    model_run(&shape, choices, &tally);
  }
  assert_true(tally.blocks > 1000 && tally.nulls > 20 && tally.faults > 100 && tally.reclaims > 0);
  assert_true(tally.objects > 100 && tally.caches > 4);
  assert_true(!shape.most_lent || tally.releases > 0);
  assert_true(shape.most_regions == 1 || tally.regions > 0);
}

TEST_FAMILY(seeds) {
  const char *wanted = getenv("MODEL_SEEDS");
  const size_t count = wanted ? strtoul(wanted, NULL, 10) : test_padded ? 1 : test_quick ? 2 : 4;
  for (size_t number = 0; number < count * COUNT(shapes); number++)
    test_add(run_seed, number, "%s/%zu", shapes[number % COUNT(shapes)].name,
             number / COUNT(shapes));
}
