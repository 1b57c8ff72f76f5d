/* Promise 4. kinds.c sets the scene for each kind of bad free; verdict.c commits it and judges. */
#ifndef MISUSE_MISUSE_H
#define MISUSE_MISUSE_H

#include "test.h"

enum { OWNER, OTHER, THIRD, CPUS };

/* A heap of two regions with a gap between them, in which OWNER has made three neighbours. */
struct scene {
  quarry_t *heap;
  char *low, *high; /* the regions */
  size_t region_size;
  char *before, *block, *after;
  char *next;      /* that OWNER would get */
  size_t size;     /* of each */
  bool may_forget; /* the fault need not name the block */
};

struct kind {
  const char *name;
  size_t smallest; /* block size that it applies to */

  /* Makes sound calls only, and returns the fault that freeing its address must cause. */
  struct quarry_fault (*prepare)(struct scene *scene);
};

extern const struct kind kinds[];
extern const size_t kind_count;

#endif
