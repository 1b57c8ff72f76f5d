/* Urgent requests are served while ordinary callers fight over the last of the heap. */
#include "pressure.h"

enum { URGENT_REQUESTS = 100 };

struct fight {
  unsigned cpus;
  size_t sizes[4]; /* that both kinds of caller ask for */
};

static void exhaust(quarry_t *heap, const struct fight *fight, struct rng *rng) {
  test_port.cpu = rng_below(rng, fight->cpus);
  count_until_null(heap, PAGE);
  for (size_t i = 0; i < COUNT(fight->sizes); i++) {
    test_port.cpu = rng_below(rng, fight->cpus);
    count_until_null(heap, fight->sizes[i]);
  }
}

/* Nothing is freed, and ordinary callers take all that they can before each urgent request. */
static size_t urgent_requests_served(const struct fight *fight, size_t reserve) {
  quarry_t *heap =
      test_heap_at(aligned_memory(8 * MIB), 8 * MIB, FINE(.cpus = fight->cpus, .reserve = reserve));
  struct rng rng = rng_seed(1, 0);
  size_t served = 0;
  for (size_t i = 0; i < URGENT_REQUESTS; i++) {
    exhaust(heap, fight, &rng);
    test_port.cpu = rng_below(&rng, fight->cpus);
    const size_t size = fight->sizes[i % COUNT(fight->sizes)];
    served += quarry_alloc_with(heap, REQUEST(.size = size, .flags = QUARRY_URGENT)) != NULL;
  }
  test_audit(heap);
  return served;
}

static void check_reserve(struct fight fight) {
  at_most("served with no reserve", urgent_requests_served(&fight, 0), 0);
  at_least("served with 256 KB", urgent_requests_served(&fight, 256 * KIB), URGENT_REQUESTS);
}

PRESSURE_TEST(the_reserve_serves_urgent_requests) {
  check_reserve((struct fight){.cpus = 4, .sizes = {64, 64, 64, 64}});
}

PRESSURE_TEST(the_reserve_serves_urgent_requests_of_several_sizes) {
  check_reserve((struct fight){.cpus = 16, .sizes = {16, 96, 256, 512}});
}
