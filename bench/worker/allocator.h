/* The allocator under test. Each worker program links exactly one adapter that defines these. */
#ifndef BENCH_ALLOCATOR_H
#define BENCH_ALLOCATOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The pointers lead straight into the allocator: no adapter puts a call or a jump between. */
struct allocator {
  void *(*alloc)(size_t size);
  void (*free)(void *block);
  bool bounded; /* it lives in the heap that it was given, and so can be filled */
};

struct tally {
  uint64_t locks, spins; /* of all locks */
  uint64_t pool_locks;   /* Quarry's alone, as is the next */
  size_t peak_held;
};

struct allocator allocator_start(void *base, size_t size, unsigned cpus);

/* Only a build with QR_INSPECT counts; the others leave the tally as it is. */
void allocator_tally(struct tally *tally);

#endif
