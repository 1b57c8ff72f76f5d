#include "pressure.h"

#include <stdio.h>

void at_least(const char *what, double figure, double limit) {
  printf("  %s: %.6g (at least %.6g)\n", what, figure, limit);
  assert_true(figure >= limit);
}

void at_most(const char *what, double figure, double limit) {
  printf("  %s: %.6g (at most %.6g)\n", what, figure, limit);
  assert_true(figure <= limit);
}

void under(const char *what, double figure, double limit) {
  printf("  %s: %.6g (under %.6g)\n", what, figure, limit);
  assert_true(figure < limit);
}

char *aligned_memory(size_t bytes) {
  const size_t alignment = 2 * GIB;
  char *memory = test_reserve(bytes + alignment);
  return memory + -(uintptr_t)memory % alignment;
}

quarry_t *fine_heap(size_t bytes, unsigned cpus) {
  test_port.cpu = 0;
  return test_heap_at(aligned_memory(bytes), bytes, FINE(.cpus = cpus));
}

struct lender host_with(size_t budget) {
  return (struct lender){.room = 8 * budget, .untouched = true, .packs = true, .budget = budget};
}

void use_up_first_region(quarry_t *heap) {
  while (quarry_alloc_with(heap, REQUEST(.size = PAGE, .flags = QUARRY_TRY))) continue;
}

uint64_t cpu_locks(quarry_t *heap) { return test_counters(heap).cache_acquisitions; }

size_t count_until_null(quarry_t *heap, size_t size) {
  const size_t most = quarry_stat(heap, QUARRY_BYTES_TOTAL) / size;
  size_t count = 0;
  while (quarry_alloc(heap, size)) require(++count <= most);
  return count;
}

size_t size_of_common_mix(struct rng *rng) {
  const unsigned draw = rng_below(rng, 100);
  if (draw < 60) return rng_between(rng, 8, 127);
  if (draw < 85) return rng_between(rng, 128, 512);
  if (draw < 95) return rng_between(rng, 513, 2048);
  return draw < 99 ? PAGE : 2 * PAGE;
}
