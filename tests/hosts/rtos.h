/* What the stand-ins for LK and NuttX share. */
#pragma once
#include <klib-macros.h>
#include <klib.h>

#include "random.h"

#define MIB ((size_t)1 << 20)

static inline bool is_set(const int *flag) { return __atomic_load_n(flag, __ATOMIC_ACQUIRE); }

/* Returns once every CPU has called it. */
static inline void meet(void) {
  static int arrivals;
  const int round = __atomic_fetch_add(&arrivals, 1, __ATOMIC_ACQ_REL) / cpu_count();
  while (__atomic_load_n(&arrivals, __ATOMIC_ACQUIRE) / cpu_count() == round) am_relax();
}

/* All CPUs allocate, resize and free one another's blocks, and leave none. A block starts with its
 * size, and is filled with that size's low byte. */
static inline void trade_blocks(void *(*resize)(void *block, size_t size),
                                void (*release)(void *block)) {
  static size_t *shelf[256];
  struct rng rng = rng_seed(1, cpu_current());
  for (int i = 0; i < 10000; i++) {
    const size_t size = rng_between(&rng, 16, i % 16 ? 600 : 70000);
    size_t **place = &shelf[rng_below(&rng, LENGTH(shelf))];
    size_t *block = __atomic_exchange_n(place, NULL, __ATOMIC_ACQ_REL);
    const size_t old = block ? *block : 0, kept = old < size ? old : size;
    block = resize(block, size);
    assert(block);
    assert(!kept || (*block == old && ((char *)block)[kept - 1] == (char)old));
    memset(block, (char)size, size);
    *block = size;
    release(__atomic_exchange_n(i % 3 ? place : shelf, block, __ATOMIC_ACQ_REL));
  }
  meet();
  for (size_t i = 0; i < LENGTH(shelf); i++)
    release(__atomic_exchange_n(&shelf[i], NULL, __ATOMIC_ACQ_REL));
  meet();
}
