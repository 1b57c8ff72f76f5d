/* A load that ages a heap: phases with different mixes of sizes, each of which leaves a few
 * long-lived blocks among the next ones' memory. Freestanding, and it never touches a block. */
#ifndef HARNESS_AGING_H
#define HARNESS_AGING_H

#include <stdbool.h>
#include <stddef.h>

#include "random.h"

enum aging_mix { AGING_A, AGING_B, AGING_C, AGING_D, AGING_MIXES };

enum {
  AGING_PHASES = 12,
  AGING_SURVIVAL = 100, /* one young block in so many becomes old at the end of a phase */
  AGING_LIFETIME = 4,   /* the further phases that it then lives through */
};

static inline enum aging_mix aging_mix_of(unsigned phase) { return phase % AGING_MIXES; }

static inline uint32_t aging_size(enum aging_mix mix, struct rng *rng) {
  static const struct aging_band {
    uint32_t percent, least, most;
  } mixes[AGING_MIXES][4] = {
      [AGING_A] = {{55, 8, 127}, {30, 128, 512}, {11, 513, 2048}, {4, 4096, 4096}},
      [AGING_B] = {{85, 4096, 4096}, {12, 192, 192}, {3, 16384, 16384}},
      [AGING_C] = {{50, 192, 192}, {30, 600, 600}, {20, 1080, 1080}},
      [AGING_D] = {{40, 256, 256}, {45, 2048, 2048}, {13, 4096, 32768}, {2, 65536, 65536}},
  };
  const struct aging_band *band = mixes[mix];
  uint32_t draw = rng_below(rng, 100);
  while (draw >= band->percent) {
    draw -= band->percent;
    band++;
  }
  return rng_between(rng, band->least, band->most);
}

struct aging_block {
  void *base;
  uint32_t size;
  uint32_t last_phase; /* of an old block */
};

/* The caller fills the first group of fields, and zeroes the rest. */
struct aging {
  void *(*alloc)(void *context, size_t size);
  void (*free)(void *context, void *base, size_t size);
  void *context;
  size_t load; /* the requested bytes that are kept live */
  struct rng rng;
  struct aging_block *blocks; /* the old ones, and then the young */
  size_t room;                /* of blocks: see aging_room */

  unsigned phase; /* how many have run */
  size_t old, count;
  size_t live; /* requested bytes */
  size_t requests, refusals;
};

/* Every mix averages over 400 B. With less room, a phase frees blocks before it reaches the load.
 */
static inline size_t aging_room(size_t load) { return load / 256; }

/* Some compilers would call memcpy to assign the whole struct. */
static inline void aging_copy(struct aging_block *to, const struct aging_block *from) {
  to->base = from->base;
  to->size = from->size;
  to->last_phase = from->last_phase;
}

static inline void aging_swap(struct aging *aging, size_t one, size_t other) {
  struct aging_block block;
  aging_copy(&block, &aging->blocks[one]);
  aging_copy(&aging->blocks[one], &aging->blocks[other]);
  aging_copy(&aging->blocks[other], &block);
}

static inline void aging_free_last(struct aging *aging) {
  aging->count--;
  const struct aging_block *block = &aging->blocks[aging->count];
  aging->live -= block->size;
  aging->free(aging->context, block->base, block->size);
}

static inline size_t aging_young(const struct aging *aging) { return aging->count - aging->old; }

static inline size_t aging_pick_young(struct aging *aging) {
  return aging->old + rng_below(&aging->rng, (uint32_t)aging_young(aging));
}

/* Frees a random young block. False if there is none. */
static inline bool aging_free_young(struct aging *aging) {
  if (!aging_young(aging)) return false;
  aging_swap(aging, aging_pick_young(aging), aging->count - 1);
  aging_free_last(aging);
  return true;
}

static inline void aging_free_expired(struct aging *aging) {
  for (size_t i = aging->old; i > 0; i--) {
    if (aging->blocks[i - 1].last_phase >= aging->phase) continue;
    aging->old--;
    aging_swap(aging, i - 1, aging->old);
    aging_swap(aging, aging->old, aging->count - 1);
    aging_free_last(aging);
  }
}

static inline void aging_request(struct aging *aging, uint32_t size) {
  while (aging->live + size > aging->load || aging->count == aging->room)
    if (!aging_free_young(aging)) return;
  aging->requests++;
  void *base = aging->alloc(aging->context, size);
  if (!base) {
    aging->refusals++;
    aging_free_young(aging);
    return;
  }
  aging->blocks[aging->count].base = base;
  aging->blocks[aging->count].size = size;
  aging->blocks[aging->count].last_phase = 0;
  aging->count++;
  aging->live += size;
}

static inline void aging_choose_survivors(struct aging *aging) {
  for (size_t left = aging_young(aging) / AGING_SURVIVAL; left; left--) {
    aging_swap(aging, aging_pick_young(aging), aging->old);
    aging->blocks[aging->old].last_phase = aging->phase + AGING_LIFETIME;
    aging->old++;
  }
}

/* A refused request counts towards the phase's length, so it ends even in a heap that serves none.
 */
static inline void aging_run_phase(struct aging *aging) {
  aging_free_expired(aging);
  for (size_t left = aging_young(aging) * 3 / 4; left; left--) aging_free_young(aging);
  for (uint64_t asked = 0; asked < 2 * (uint64_t)aging->load;) {
    const uint32_t size = aging_size(aging_mix_of(aging->phase), &aging->rng);
    aging_request(aging, size);
    asked += size;
  }
  aging_choose_survivors(aging);
  aging->phase++;
}

static inline void aging_free_all(struct aging *aging) {
  aging->old = 0;
  while (aging->count) aging_free_last(aging);
}

#endif
