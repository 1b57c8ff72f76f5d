/* Quarry's fenced path. BENCH_SOURCE names the quarry.c. */
#include "quarry.h"

/* A peer's pointer is its malloc, which finds its heap by itself. So that Quarry's is no further
 * from the work, these two are expanded into functions that load the heap, as in a kernel. */
inline __attribute__((always_inline)) void *quarry_alloc(quarry_t *heap, size_t size);
inline __attribute__((always_inline)) void quarry_free(quarry_t *heap, void *block);

#include BENCH_SOURCE // NOLINT(bugprone-suspicious-include)

#include "tally.h"

static quarry_t *bench_heap;

static __attribute__((aligned(64))) void *fenced_alloc(size_t size) {
  return quarry_alloc(bench_heap, size);
}

static __attribute__((aligned(64))) void fenced_free(void *block) {
  quarry_free(bench_heap, block);
}

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  call_membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
  enum quarry_status status =
      quarry_init(&bench_heap, base, size, &(struct quarry_config){.cpus = cpus});
  if (status != QUARRY_OK) die("quarry_init: %s", quarry_status_name(status));
  return (struct allocator){fenced_alloc, fenced_free, .bounded = true};
}

void allocator_tally(struct tally *tally) { tally_heap(bench_heap, tally); }
