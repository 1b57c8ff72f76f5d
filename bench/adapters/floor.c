/* An allocator that does nothing: what is left is the cost of the workload and of the two calls. */
#include "allocator.h"

static void *floor_alloc(size_t size) {
  static _Thread_local char block;
  (void)size;
  return &block;
}

static void floor_free(void *block) { (void)block; }

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  (void)base, (void)size, (void)cpus;
  return (struct allocator){floor_alloc, floor_free, .bounded = false};
}

void allocator_tally(struct tally *tally) { (void)tally; }
