/* An allocator's library, loaded into the driver. Each has its own copy of the workloads, and so
 * its own tables and its own call sites. */
#ifndef BENCH_ENTRANT_H
#define BENCH_ENTRANT_H

#include "workload.h"

struct entrant {
  void *library;
  const struct workload *workload;
  struct allocator own;   /* the allocator's calls */
  struct allocator calls; /* what the workload is given: the same, unless something watches */
  void (*tally)(struct tally *tally);
};

struct slice {
  uint64_t pairs, ns; /* on all CPUs; and from before any can start until the last has ended */
};

/* Loads the library and plans the workload. */
void entrant_load(struct entrant *entrant, const char *path, const char *workload);
void entrant_start(struct entrant *entrant);

/* Every CPU calls these two together. Only CPU 0's result counts. */
void entrant_prepare(const struct entrant *entrant);
struct slice entrant_slice(const struct entrant *entrant);

/* CPU 0's value, on every CPU. */
size_t cpus_agree(size_t value);

/* Times the entrants against each other on every CPU, and prints the times. */
void take_turns(const struct entrant *entrants, size_t count, unsigned milliseconds_each);

#endif
