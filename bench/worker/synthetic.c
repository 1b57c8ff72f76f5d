/* pair, batch, pages, churn, mixed, traded, handoff, realloc and copy, as docs/benchmarks.md
 * defines them. */
#include "cpus.h"
#include "ring.h"
#include "sizes.h"
#include "workload.h"

/* The table of steps is too long for a branch predictor to learn. */
enum { STEPS = 1 << 17, BATCH = 4096, LIVE = 8192, RING = 1024, CHUNK = 64, TRADES = 32 };

/* A block that starts at these sizes is under 200 B before each of its doublings. */
enum { DOUBLINGS = 4, LEAST_UNGROWN = 13, MOST_UNGROWN = 24 };

static struct step *steps;

static struct player {
  struct ring ring; /* of a producer, whose blocks are the slots */
  _Alignas(128) size_t batches;
  _Alignas(128) void *blocks[LIVE];
} * players;

static size_t size_page(struct rng *rng) {
  (void)rng;
  return 4096;
}

static size_t size_ungrown(struct rng *rng) {
  return rng_between(rng, LEAST_UNGROWN, MOST_UNGROWN);
}

static void plan(size_t (*size)(struct rng *)) {
  struct rng rng = rng_seed(1, 0);
  players = map_scratch(job.cpus * sizeof *players);
  steps = map_scratch(STEPS * sizeof *steps);
  for (size_t i = 0; i < STEPS; i++) {
    steps[i].slot = rng_below(&rng, LIVE);
    steps[i].size = size(&rng);
  }
}

static void plan_small(void) { plan(size_small); }
static void plan_mixed(void) { plan(size_mixed); }
static void plan_pages(void) { plan(size_page); }
static void plan_growth(void) { plan(size_ungrown); }

static void plan_partners(void) {
  if (job.cpus % 2) die("this workload needs an even number of CPUs");
  plan_small();
}

/* The next BATCH steps. CPUs start at different places, so as not to march in step. */
static const struct step *next_steps(void) {
  return &steps[(players[this_cpu].batches++ + 7 * this_cpu) * BATCH % STEPS];
}

static size_t pair(struct allocator a) {
  for (size_t left = job.slice_pairs; left > 0; left--) a.free(take(a, 64));
  return job.slice_pairs;
}

static size_t batch(struct allocator a) {
  void **blocks = players[this_cpu].blocks;
  for (size_t done = 0; done < job.slice_pairs; done += BATCH) {
    const struct step *next = next_steps();
    for (size_t i = 0; i < BATCH; i++) blocks[i] = take(a, next[i].size);
    for (size_t i = 0; i < BATCH; i++) a.free(blocks[i]);
  }
  return job.slice_pairs;
}

static void populate(struct allocator a) {
  for (void **blocks = players[this_cpu].blocks, **end = blocks + LIVE; blocks < end;) {
    const struct step *next = next_steps();
    for (size_t i = 0; i < BATCH; i++) *blocks++ = take(a, next[i].size);
  }
}

static size_t churn(struct allocator a) {
  for (size_t done = 0; done < job.slice_pairs; done += BATCH)
    replace(a, players[this_cpu].blocks, next_steps(), BATCH);
  return job.slice_pairs;
}

/* Each CPU replaces its partner's blocks and its own by turns, so that half its frees cross. */
static void populate_and_trade(struct allocator a) {
  populate(a);
  for (unsigned trade = 0; trade < TRADES; trade++) {
    cpus_meet();
    replace(a, players[this_cpu ^ trade % 2].blocks, next_steps(), BATCH);
  }
}

static size_t produce(struct allocator a, struct player *self) {
  for (size_t done = 0; done < job.slice_pairs; done += BATCH) {
    for (const struct step *next = next_steps(), *end = next + BATCH; next < end;) {
      while (!ring_has_room(&self->ring, RING, CHUNK)) cpus_relax();
      void **chunk = &self->blocks[ring_back(&self->ring, RING)];
      for (size_t i = 0; i < CHUNK; i++) chunk[i] = take(a, next++->size);
      ring_produce(&self->ring, CHUNK);
    }
  }
  return job.slice_pairs;
}

static size_t consume(struct allocator a, struct player *producer) {
  for (size_t done = 0; done < job.slice_pairs; done += CHUNK) {
    while (!ring_holds(&producer->ring, CHUNK)) cpus_relax();
    void **chunk = &producer->blocks[ring_front(&producer->ring, RING)];
    for (size_t i = 0; i < CHUNK; i++) a.free(chunk[i]);
    ring_consume(&producer->ring, CHUNK);
  }
  return 0;
}

/* Blocks go from producer to consumer through a ring of RING slots, CHUNK at a time. */
static size_t handoff(struct allocator a) {
  return this_cpu % 2 ? consume(a, &players[this_cpu - 1]) : produce(a, &players[this_cpu]);
}

static inline void *double_by_realloc(struct allocator a, void *block, size_t size) {
  return touch(a.realloc(block, 2 * size));
}

static inline void *double_by_copy(struct allocator a, void *block, size_t size) {
  void *larger = take(a, 2 * size);
  __builtin_memcpy(larger, block, size);
  a.free(block);
  return larger;
}

/* Counts the doublings. Several share a block's first alloc and last free, which both ways pay. */
static inline __attribute__((always_inline)) size_t
grow(struct allocator a, void *(*double_block)(struct allocator a, void *block, size_t size)) {
  for (size_t done = 0; done < job.slice_pairs; done += BATCH) {
    const struct step *next = next_steps();
    for (size_t i = 0; i < BATCH / DOUBLINGS; i++) {
      size_t size = next[i].size;
      void *block = take(a, size);
      for (unsigned times = 0; times < DOUBLINGS; times++)
        block = double_block(a, block, size << times);
      a.free(block);
    }
  }
  return job.slice_pairs;
}

static size_t grow_by_realloc(struct allocator a) {
  if (!a.realloc) cannot_serve();
  return grow(a, double_by_realloc);
}

/* It is only of use beside realloc, and the floor's blocks have no room for a copy. */
static size_t grow_by_copy(struct allocator a) {
  if (!a.realloc) cannot_serve();
  return grow(a, double_by_copy);
}

const struct workload synthetic_workloads[] = {
    {.name = "pair", .plan = plan_small, .slice = pair},
    {.name = "batch", .plan = plan_small, .slice = batch},
    {.name = "pages", .plan = plan_pages, .slice = batch},
    {.name = "churn", .plan = plan_small, .prepare = populate, .slice = churn},
    {.name = "mixed", .plan = plan_mixed, .prepare = populate, .slice = churn},
    {.name = "traded", .plan = plan_partners, .prepare = populate_and_trade, .slice = churn},
    {.name = "handoff", .plan = plan_partners, .slice = handoff, .is_joint = true},
    {.name = "realloc", .plan = plan_growth, .slice = grow_by_realloc},
    {.name = "copy", .plan = plan_growth, .slice = grow_by_copy},
    {0},
};
