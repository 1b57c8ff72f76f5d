/* A workload runs in slices, which all its CPUs start together. Everything random is drawn, from a
 * fixed seed, before the first. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "allocator.h"
#include "system.h"

/* Fixed before a workload is planned, and the same for every allocator of the process. */
extern struct job {
  unsigned cpus;
  size_t heap_size;
  size_t slice_pairs;     /* for each CPU, a multiple of 4,096; a trace's slice is the trace */
  const char *trace_file; /* as written by pack.c */
} job;

struct workload {
  const char *name;
  void (*plan)(void);                  /* once, before the CPUs start */
  void (*prepare)(struct allocator a); /* on each CPU, before the first slice; may be NULL */
  size_t (*slice)(struct allocator a); /* on each CPU; says how many blocks it allocated */
  bool is_joint;                       /* the CPUs share one job, rather than each doing its own */
  unsigned cpus_played;                /* by one thread, which sets this_cpu itself; or 0 */
};

/* Each ends with a NULL name. */
extern const struct workload synthetic_workloads[], crowded_workloads[], trace_workloads[],
    cache_workloads[], many_cache_workloads[];

EXPORTED const struct workload *find_workload(const char *name);

struct step {
  uint32_t slot, size;
};

/* Writes a new block's first byte. */
static inline void *touch(void *block) {
  if (__builtin_expect(!block, 0)) cannot_serve();
  *(volatile char *)block = 1;
  return block;
}

static inline void *take(struct allocator a, size_t size) { return touch(a.alloc(size)); }

static inline void replace(struct allocator a, void **blocks, const struct step *steps,
                           size_t count) {
  for (const struct step *step = steps; step < steps + count; step++) {
    a.free(blocks[step->slot]);
    blocks[step->slot] = take(a, step->size);
  }
}

#endif
