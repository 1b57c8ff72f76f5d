/* The figures and the wording that docs/api.md promises, where the header does not give them. */
#ifndef TEST_DOCUMENTED_H
#define TEST_DOCUMENTED_H

#include "heap.h"

#define MOST_REGIONS 512

/* At any base, in every build. */
#define SMALLEST_HEAP(cpus, tag_size) (16 * KIB + 4 * KIB * (cpus) + 2 * (tag_size))

/* How many free blocks of a class one CPU keeps at hand. Each can hold a slab out of the pool. */
static inline size_t most_hints(size_t size) {
  return size <= 4 ? 32 : size == 8 || size == 2048 ? 64 : size >= 64 && size <= 256 ? 256 : 128;
}

/* By one CPU with no block live, given the sum of most_hints over the classes that it has used. */
#define MOST_PARKED(hints) (((hints) + MOST_SPARES) * SLAB + MOST_PARKED_IN_RUNS)
#define MOST_SPARES 8
#define MOST_PARKED_IN_RUNS (32 * PAGE)

/* The panic line: a status and an address, then a size and a start if a block is known. */
#define FAULT_FORMAT "quarry: %s at %p"
#define FAULT_BLOCK_FORMAT ", in the block of %zu bytes at %p"

/* In the report, each is followed by a number of KB. */
#define REPORT_LARGEST "largest run "
#define REPORT_PARKED "parked by CPUs: "

#endif
