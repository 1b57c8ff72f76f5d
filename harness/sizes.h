/* The mixes of block sizes that the workloads draw from, and the alignment that a size is owed. */
#ifndef HARNESS_SIZES_H
#define HARNESS_SIZES_H

#include <stddef.h>

#include "random.h"

static inline size_t size_small(struct rng *rng) { return rng_between(rng, 1, 128); }

/* A kernel's mix: 80% up to 128 B, 8% up to 2 KB, 11.9% a page, 0.1% from 8 to 128 KB. */
static inline size_t size_mixed(struct rng *rng) {
  uint32_t draw = rng_below(rng, 1000);
  if (draw < 800) return size_small(rng);
  if (draw < 880) return rng_between(rng, 129, 2048);
  if (draw < 999) return 4096;
  return rng_between(rng, 8 << 10, 128 << 10);
}

/* From 1 B to 16 MiB. Each power of two up to 4 KB is as likely as the next; the larger ones share
 * an eighth of the draws, and favour the low end. Half of all sizes are at or next to a power of
 * two, where classes meet. */
static inline size_t size_wide(struct rng *rng) {
  uint32_t top = 1u << rng_below(rng, 13);
  if (rng_below(rng, 8) == 0) top = 8192u << rng_below(rng, rng_between(rng, 1, 12));
  switch (rng_below(rng, 6)) {
  case 0:
    return top;
  case 1:
    return top > 1 ? top - 1 : 1;
  case 2:
    return top / 2 + 1;
  default:
    return rng_between(rng, top / 2 + 1, top);
  }
}

/* What pmm->alloc owes: the power of two at or above size, or the largest that there is. */
static inline size_t pmm_alignment(size_t size) {
  size_t align = 1;
  while (align < size && align << 1) align <<= 1;
  return align;
}

/* What quarry_alloc owes. */
static inline size_t plain_alignment(size_t size) {
  size_t above = pmm_alignment(size), most = (size_t)2 << 20;
  if (above == size) return size < most ? size : most;
  return size < 16 ? above / 2 : 16;
}

/* The same for a request with an align. */
static inline size_t owed_alignment(size_t size, size_t align) {
  return align > plain_alignment(size) ? align : plain_alignment(size);
}

#endif
