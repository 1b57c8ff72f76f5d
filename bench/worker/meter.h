/* A meter is one way to watch one allocator. Every hook but `report` may be NULL. */
#ifndef BENCH_METER_H
#define BENCH_METER_H

#include "entrant.h"

struct meter {
  const char *name;
  void (*open)(void);                    /* before the allocator starts */
  void (*wrap)(struct allocator *calls); /* puts the meter between the workload and `metered` */
  /* These two run on CPU 0 while the others wait: after the warm-up, and after the last slice. */
  void (*start)(void);
  void (*report)(uint64_t pairs); /* prints lines of "name value" */
};

extern const struct entrant *const metered;
extern const struct meter meters[]; /* ends with a NULL name */

#endif
