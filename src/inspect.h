/* A view of the heap's insides for the project's own tests and tools. It is not published, and is
 * compiled in only with -DQR_INSPECT. The heap must be at rest. */
#ifndef QR_INSPECT_H
#define QR_INSPECT_H

#include "quarry.h"

enum qr_extent_kind {
  QR_EXTENT_FREE,        /* a run of pages in the pool */
  QR_EXTENT_SLAB,        /* neighbouring pages of a slab, with some of its blocks */
  QR_EXTENT_LARGE,       /* a live block of whole pages */
  QR_EXTENT_CACHED,      /* a free page or short run that a CPU has parked */
  QR_EXTENT_BOOKKEEPING, /* the top of a region, an arena in its pages, or a slab's header alone */
};

struct qr_extent {
  enum qr_extent_kind kind;
  uintptr_t base;
  size_t size;
  size_t block_size;       /* of a slab */
  unsigned capacity, live; /* of a slab, in blocks */
  unsigned cpu;            /* that last took from a slab, or has a cached page */
};

struct qr_counters {
  uint64_t pool_acquisitions, pool_spins;
  uint64_t cache_acquisitions, cache_spins; /* of all CPUs' locks; only the slow paths need them,
                                               unless the port has no macro */
  uint64_t class_acquisitions, class_spins; /* of the size classes' locks */
  uint64_t refills, steals, remote_frees;
  size_t held, peak_held; /* bytes out of the pool, now and at most */
};

/* Visits every extent, in address order. */
void qr_inspect_extents(quarry_t *heap,
                        void (*visit)(void *context, const struct qr_extent *extent),
                        void *context);

/* Costs a step for each CPU, and takes no lock, so it may also be called on a running heap. */
void qr_inspect_counters(quarry_t *heap, struct qr_counters *counters);

#endif
