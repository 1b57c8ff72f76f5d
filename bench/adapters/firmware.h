/* A firmware's map of memory: one large range under many small ones. */
#ifndef BENCH_FIRMWARE_H
#define BENCH_FIRMWARE_H

#include "sizes.h"
#include "system.h"

enum { FIRMWARE_RANGES = 33 };

struct firmware_range {
  char *base;
  size_t size;
};

static inline size_t firmware_draw(struct rng *rng, size_t least_kb, size_t most_kb) {
  return (size_t)4096 * rng_between(rng, least_kb / 4, most_kb / 4);
}

/* Cuts up [base, base + size) from the top down, so the large range comes last. No two touch. */
static inline void firmware_map(struct firmware_range map[FIRMWARE_RANGES], char *base,
                                size_t size) {
  struct rng rng = rng_seed(1, 0);
  for (size_t i = 0; i < FIRMWARE_RANGES - 1; i++) {
    size_t small = firmware_draw(&rng, 300, 700);
    size_t hole = firmware_draw(&rng, 4, 64);
    if (small + hole >= size) die("the heap is too small for a firmware's map");
    map[i] = (struct firmware_range){base + size - small, small};
    size -= small + hole;
  }
  map[FIRMWARE_RANGES - 1] = (struct firmware_range){base, size};
}

#endif
