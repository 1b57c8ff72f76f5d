/* The allocator under test. Each is a shared library: the workloads, and one adapter that defines
 * the two functions below. */
#ifndef BENCH_ALLOCATOR_H
#define BENCH_ALLOCATOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EXPORTED __attribute__((visibility("default")))

enum { OBJECT_SIZE = 192 };

/* Calls for objects of OBJECT_SIZE: an object cache's, or malloc and a sized free. */
struct object_calls {
  void *(*alloc)(size_t size);
  void (*free)(void *object, size_t size);
  size_t (*alloc_many)(void **objects, size_t count); /* these two may be NULL */
  void (*free_many)(void *const *objects, size_t count);
};

/* Calls for any number of object caches. */
struct cache_calls {
  void *(*create)(size_t size);
  void *(*alloc)(void *cache);
  void (*free)(void *cache, void *object);
};

/* The pointers lead straight into the allocator: no adapter puts a call or a jump between. */
struct allocator {
  void *(*alloc)(size_t size);
  void (*free)(void *block);
  bool bounded;                               /* it lives in the heap that it was given */
  const struct object_calls *objects;         /* may be NULL */
  void *(*alloc_reclaiming)(size_t size);     /* calls evict_pages before it fails; may be NULL */
  void *(*alloc_zeroed)(size_t size);         /* of up to a page; may be NULL */
  void *(*realloc)(void *block, size_t size); /* may be NULL */
  const struct cache_calls *caches;           /* may be NULL */
};

/* Frees the page-cache workload's oldest pages. False if it has none. */
bool evict_pages(void (*free)(void *page));

struct tally {
  uint64_t locks, spins;       /* of all locks */
  uint64_t pool_locks, fences; /* Quarry's alone, as are the next */
  uint64_t reclaims, stops;    /* calls of the hook; masked stretches that hold up other CPUs */
  size_t peak_held;
  size_t peak_borrowed;                   /* from a host, the first region included */
  uint64_t masked_alone, masked_stopping; /* the longest stretches so far, in instructions */
};

EXPORTED struct allocator allocator_start(void *base, size_t size, unsigned cpus);

/* Only a build with QR_INSPECT counts; the others leave the tally as it is. */
EXPORTED void allocator_tally(struct tally *tally);

#endif
