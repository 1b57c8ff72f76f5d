/* An allocator that does nothing: what is left is the cost of the workload and of the two calls. */
#include <string.h>

#include "allocator.h"

static void *floor_alloc(size_t size) {
  static _Thread_local char block;
  (void)size;
  return &block;
}

static void *floor_alloc_zeroed(size_t size) {
  static _Alignas(4096) char page[4096];
  return memset(page, 0, size);
}

static void floor_free(void *block) { (void)block; }

static void floor_free_sized(void *block, size_t size) {
  (void)block;
  (void)size;
}

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  (void)base;
  (void)size;
  (void)cpus;
  static const struct object_calls objects = {.alloc = floor_alloc, .free = floor_free_sized};
  return (struct allocator){floor_alloc, floor_free, .objects = &objects,
                            .alloc_zeroed = floor_alloc_zeroed};
}

void allocator_tally(struct tally *tally) { (void)tally; }
