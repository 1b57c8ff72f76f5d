/* The figures and the wording that docs/api.md promises, where the header does not give them. */
#ifndef TEST_DOCUMENTED_H
#define TEST_DOCUMENTED_H

#include "heap.h"

#define MOST_REGIONS 64
#define SMALLEST_HEAP (64 * KIB) /* for one CPU and no tags, at any base */
#define MOST_PARKED (4 * MIB)    /* by one CPU, with no block live */

/* The panic line: a status and an address, then a size and a start if a block is known. */
#define FAULT_FORMAT "quarry: %s at %p"
#define FAULT_BLOCK_FORMAT " (block of %zu bytes at %p)"

#endif
