/* Many object caches, each of which every CPU uses hard enough to want a deep magazine. */
#ifndef PRESSURE_BURSTS_H
#define PRESSURE_BURSTS_H

#include "pressure.h"

struct bursts {
  unsigned cpus, caches;
  size_t objects; /* that a CPU takes from a cache, and then frees */
  size_t
      page_bytes; /* taken a few pages at a time between the bursts, so that they lie among them */
};

/* The caches stay, with no live object. Returns the pages, which are live. */
struct test_blocks run_bursts(quarry_t *heap, struct bursts bursts);

#endif
