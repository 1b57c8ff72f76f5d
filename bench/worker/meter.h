/* A meter is one way to watch a run. Every hook but `report` may be NULL. */
#ifndef BENCH_METER_H
#define BENCH_METER_H

#include "allocator.h"

struct outcome {
  uint64_t pairs;             /* on all CPUs, in the measured slices */
  double mean_ns, fastest_ns; /* per pair: over those slices, and in the fastest of them */
};

struct meter {
  const char *name;
  void (*open)(void); /* before the allocator starts */
  /* Stand between the workload and `metered`, if given. */
  void *(*alloc)(size_t size);
  void (*free)(void *block);
  /* These two run on CPU 0 while the others wait: after the warm-up, and after the last slice. */
  void (*start)(void);
  void (*report)(const struct outcome *outcome); /* prints lines of "name value" */
};

extern struct allocator metered;
extern const struct meter meters[]; /* ends with a NULL name */

#endif
