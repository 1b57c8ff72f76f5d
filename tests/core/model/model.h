/* Calls the whole API on simulated CPUs, and holds each result against reference.h. */
#ifndef MODEL_MODEL_H
#define MODEL_MODEL_H

#include "heap.h"

#define MODEL_ARENA (16 * MIB)

/* Every decision of a run comes from here: from a fuzzer's bytes or, without any, from `rng`. */
struct choices {
  const uint8_t *bytes;
  struct rng rng;
  size_t left; /* bytes; the run ends with them */
};

/* What a run came across, so that a test can tell that it was a hard one. */
struct model_tally {
  unsigned long blocks, nulls, faults, reclaims, regions, objects, caches, pieces, releases;
  unsigned long repayments; /* pieces that went back from an allocation */
  unsigned long holes;      /* times that a slab was seen to have given up a page */
  unsigned long splits, destructs, lows;
  unsigned long urgent;      /* calls that took from the reserve */
  unsigned long low_objects; /* of caches that have a limit */
};

struct model_shape {
  char *arena;     /* of MODEL_ARENA bytes, that the regions and pieces are cut from */
  size_t smallest; /* the first region has from this to twice as many bytes */
  unsigned most_regions;
  bool grows;           /* a new region is often the largest so far */
  size_t most_lent;     /* bytes that the heap may borrow at once; with 0 it has no such hooks */
  size_t longest_piece; /* 0 is no limit */

  /* Without these, a heap has each option now and then. */
  bool is_guarded; /* it has a reserve and a low water, unless it borrows */
  bool wipes;
};

/* Adds to the tally. */
void model_run(const struct model_shape *shape, struct choices choices, struct model_tally *tally);

#endif
