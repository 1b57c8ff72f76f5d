/* pair, batch, pages, churn, mixed, traded and handoff, as docs/benchmarks.md defines them. */
#include "cpus.h"
#include "sizes.h"
#include "workload.h"

/* The table of steps is too long for a branch predictor to learn. */
enum { STEPS = 1 << 17, BATCH = 4096, LIVE = 8192, RING = 1024, CHUNK = 64, TRADES = 32 };

static struct step *steps;

static struct player {
  _Alignas(128) size_t handled; /* handoff: blocks allocated, or freed */
  size_t batches;
  _Alignas(128) void *blocks[LIVE];
} * players;

static size_t size_page(struct rng *rng) {
  (void)rng;
  return 4096;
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

static size_t handled(struct player *other) {
  return __atomic_load_n(&other->handled, __ATOMIC_ACQUIRE);
}

/* Each side looks at the other's count only when its last look no longer lets it go on. */
static void produce(struct allocator a, struct player *self, struct player *consumer) {
  const struct step *next = NULL;
  for (size_t at = self->handled, end = at + job.slice_pairs, freed = 0; at < end; at += CHUNK) {
    if (at % BATCH == 0 || !next) next = next_steps();
    while (at - freed >= RING && at - (freed = handled(consumer)) >= RING) cpus_relax();
    void **chunk = &self->blocks[at % RING];
    for (size_t i = 0; i < CHUNK; i++) chunk[i] = take(a, next++->size);
    __atomic_store_n(&self->handled, at + CHUNK, __ATOMIC_RELEASE);
  }
}

static void consume(struct allocator a, struct player *self, struct player *producer) {
  for (size_t at = self->handled, end = at + job.slice_pairs, made = 0; at < end; at += CHUNK) {
    while (made <= at && (made = handled(producer)) <= at) cpus_relax();
    void **chunk = &producer->blocks[at % RING];
    for (size_t i = 0; i < CHUNK; i++) a.free(chunk[i]);
    __atomic_store_n(&self->handled, at + CHUNK, __ATOMIC_RELEASE);
  }
}

static size_t handoff(struct allocator a) {
  bool produces = this_cpu % 2 == 0;
  (produces ? produce : consume)(a, &players[this_cpu], &players[this_cpu ^ 1]);
  return produces ? job.slice_pairs : 0;
}

const struct workload synthetic_workloads[] = {
    {.name = "pair", .plan = plan_small, .slice = pair},
    {.name = "batch", .plan = plan_small, .slice = batch},
    {.name = "pages", .plan = plan_pages, .slice = batch},
    {.name = "churn", .plan = plan_small, .prepare = populate, .slice = churn},
    {.name = "mixed", .plan = plan_mixed, .prepare = populate, .slice = churn},
    {.name = "traded", .plan = plan_partners, .prepare = populate_and_trade, .slice = churn},
    {.name = "handoff", .plan = plan_partners, .slice = handoff, .is_joint = true},
    {0},
};
