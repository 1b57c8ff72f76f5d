/* Seeded random numbers (SplitMix64), the same on every machine. Freestanding, with no division. */
#ifndef HARNESS_RANDOM_H
#define HARNESS_RANDOM_H

#include <stdint.h>

struct rng {
  uint64_t state;
};

/* Scrambles a number; no two inputs give the same output. */
static inline uint64_t rng_hash(uint64_t x) {
  x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9u;
  x = (x ^ x >> 27) * 0x94d049bb133111ebu;
  return x ^ x >> 31;
}

/* One of a seed's unrelated streams; give each CPU its own. */
static inline struct rng rng_seed(uint64_t seed, unsigned stream) {
  return (struct rng){rng_hash(rng_hash(seed) + stream)};
}

static inline uint64_t rng_next(struct rng *rng) {
  return rng_hash(rng->state += 0x9e3779b97f4a7c15u);
}

/* From 0 to n - 1. */
static inline uint32_t rng_below(struct rng *rng, uint32_t n) {
  return (uint32_t)((rng_next(rng) >> 32) * n >> 32);
}

/* From low to high, both included. */
static inline uint32_t rng_between(struct rng *rng, uint32_t low, uint32_t high) {
  return low + rng_below(rng, high - low + 1);
}

#endif
