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
};

/* The regions are cut from `arena`, which has MODEL_ARENA bytes. The first has from `smallest` to
 * twice as many bytes, and at most `most_regions` are in use. The heap may borrow `most_lent` bytes
 * at once, if that is not 0. Adds to the tally. */
struct model_shape {
  char *arena;
  size_t smallest;
  unsigned most_regions;
  size_t most_lent;
};
void model_run(const struct model_shape *shape, struct choices choices, struct model_tally *tally);

#endif
