/* The figures and the wording that docs/api.md promises, where the header does not give them. */
#ifndef TEST_DOCUMENTED_H
#define TEST_DOCUMENTED_H

#include "heap.h"

#define MOST_REGIONS 64

/* At any base, in every build. */
#define SMALLEST_HEAP(cpus, tag_size) (16 * KIB + 4 * KIB * (cpus) + 2 * (tag_size))

/* By one CPU that has used so many classes, with no block live. */
#define MOST_PARKED(classes) ((64 * (classes) + 12) * SLAB + MOST_PARKED_IN_RUNS)
#define MOST_PARKED_IN_RUNS (64 * PAGE)

/* The panic line: a status and an address, then a size and a start if a block is known. */
#define FAULT_FORMAT "quarry: %s at %p"
#define FAULT_BLOCK_FORMAT ", in the block of %zu bytes at %p"

#endif
