/* The figures and the wording that docs/api.md promises, where the header does not give them. */
#ifndef TEST_DOCUMENTED_H
#define TEST_DOCUMENTED_H

#include "heap.h"

#define MOST_REGIONS 512

/* At any base, in every build. */
#define SMALLEST_HEAP(cpus, tag_size) (16 * KIB + 4 * KIB * (cpus) + 2 * (tag_size))

/* How many free blocks of a class or a cache one CPU parks: a stack, and an outbox. */
static inline size_t most_parked_blocks(size_t size, bool objects) {
  if (size >= PAGE && !objects) return 2 * MIB / size;
  const size_t stack = size < 256 ? 1024 : 256 * KIB / size;
  return stack + (stack < 128 ? (stack + 1) / 2 : 64);
}

/* Of a class, that one CPU keeps. */
#define MOST_EMPTY_SLABS 8

/* The lowest bit of a request's flags that has no meaning. */
#define FIRST_UNKNOWN_FLAG (2u * QUARRY_NO_DRAIN)

/* The panic line: a status and an address, then a size and a start if a block is known. */
#define FAULT_FORMAT "quarry: %s at %p"
#define FAULT_BLOCK_FORMAT ", in the block of %zu bytes at %p"

/* In the report, each is followed by a number of KB. */
#define REPORT_LARGEST "largest run "
#define REPORT_PARKED "parked by CPUs: "

#endif
