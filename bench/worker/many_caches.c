/* More busy object caches than a CPU has room for. One thread plays 64 CPUs, a slice each. A CPU
 * goes round 200 caches, and from each allocates a burst of objects and frees them. */
#include "cpus.h"
#include "workload.h"

enum { CPUS = 64, CACHES = 200, LONGEST_BURST = 600, WARM_ROUNDS = 2 };

static void *caches[CACHES];
static unsigned next_cpu;

static void plan(void) {
  if (job.cpus != 1) die("this workload runs on one thread");
}

static size_t go_round(struct allocator a, size_t burst) {
  struct cache_calls calls = *a.caches;
  void *objects[LONGEST_BURST];
  size_t pairs = 0;
  this_cpu = next_cpu;
  for (; pairs < job.slice_pairs; pairs += CACHES * burst) {
    for (void **cache = caches; cache < caches + CACHES; cache++) {
      for (size_t i = 0; i < burst; i++) objects[i] = touch(calls.alloc(*cache));
      for (size_t i = 0; i < burst; i++) calls.free(*cache, objects[i]);
    }
  }
  next_cpu = (next_cpu + 1) % CPUS;
  this_cpu = 0;
  return pairs;
}

static void prepare(struct allocator a, size_t burst) {
  if (!a.caches) cannot_serve();
  for (size_t i = 0; i < CACHES; i++) caches[i] = a.caches->create(32 + 8 * (i % 32));
  for (unsigned slices = 0; slices < WARM_ROUNDS * CPUS; slices++) go_round(a, burst);
}

#define BURSTS_OF(burst)                                                                           \
  static void prepare_##burst(struct allocator a) { prepare(a, burst); }                           \
  static size_t slice_##burst(struct allocator a) { return go_round(a, burst); }
BURSTS_OF(1)
BURSTS_OF(8)
BURSTS_OF(32)
BURSTS_OF(600)

const struct workload many_cache_workloads[] = {
    {"bursts-of-1", plan, prepare_1, slice_1, .cpus_played = CPUS},
    {"bursts-of-8", plan, prepare_8, slice_8, .cpus_played = CPUS},
    {"bursts-of-32", plan, prepare_32, slice_32, .cpus_played = CPUS},
    {"bursts-of-600", plan, prepare_600, slice_600, .cpus_played = CPUS},
    {0},
};
