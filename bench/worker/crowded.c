/* Churn on one CPU, in a heap that was filled to the brim and then had holes knocked in it at
 * random. Only an allocator with a bounded heap can take part.
 *   full          mixed sizes of up to a page; 1% of the bytes are freed, and 8,192 blocks churn
 *   holes         the same sizes; half is freed, and any block may be replaced
 *   large-holes   as holes, with blocks of 33 to 128 KB
 * The last two are counted, and not timed. */
#include "sizes.h"
#include "workload.h"

enum { STEPS = 1 << 17, LIVE = 8192, PAGE = 4096 };

static struct step *steps;
static void **blocks;
static uint32_t *sizes;
static size_t count, bytes, steps_done;
static struct rng rng;

static void plan(void) {
  if (job.cpus != 1) die("this workload runs on one CPU");
  size_t most_blocks = job.heap_size / 64;
  steps = map_scratch(STEPS * sizeof *steps);
  blocks = map_scratch(most_blocks * sizeof *blocks);
  sizes = map_scratch(most_blocks * sizeof *sizes);
  rng = rng_seed(2, 0);
}

/* A nearly full heap may rightly refuse more than a page. */
static size_t size_up_to_page(struct rng *from) {
  size_t size = size_mixed(from);
  return size < PAGE ? size : PAGE;
}

/* Too large for any CPU's cache, so that every call goes to the pool. */
static size_t size_large(struct rng *from) { return rng_between(from, 33 << 10, 128 << 10); }

static void fill(struct allocator a, size_t (*size)(struct rng *)) {
  if (!a.bounded) cannot_serve();
  for (; (blocks[count] = a.alloc(sizes[count] = size(&rng))); count++) {
    *(volatile char *)blocks[count] = 1;
    bytes += sizes[count];
  }
  if (bytes < job.heap_size / 2) cannot_serve();
}

static void knock_holes(struct allocator a, unsigned percent) {
  for (size_t keep = bytes / 100 * (100 - percent); bytes > keep;) {
    size_t victim = rng_below(&rng, count--);
    a.free(blocks[victim]);
    bytes -= sizes[victim];
    blocks[victim] = blocks[count];
    sizes[victim] = sizes[count];
  }
}

/* The steps replace `live` of the blocks, spread evenly over the heap. */
static void draw_steps(size_t (*size)(struct rng *), size_t live) {
  for (size_t i = 0; i < STEPS; i++) {
    steps[i].slot = rng_below(&rng, live) * (count / live);
    steps[i].size = size(&rng);
  }
}

static void prepare_full(struct allocator a) {
  fill(a, size_up_to_page);
  knock_holes(a, 1);
  draw_steps(size_up_to_page, count < LIVE ? count : LIVE);
}

static void prepare_half_empty(struct allocator a, size_t (*size)(struct rng *)) {
  fill(a, size);
  knock_holes(a, 50);
  draw_steps(size, count);
}

static void prepare_holes(struct allocator a) { prepare_half_empty(a, size_up_to_page); }
static void prepare_large_holes(struct allocator a) { prepare_half_empty(a, size_large); }

/* A design that searches its slabs takes microseconds a call here, so the slices are short. */
static size_t churn(struct allocator a) {
  replace(a, blocks, &steps[steps_done % STEPS], LIVE);
  steps_done += LIVE;
  return LIVE;
}

const struct workload crowded_workloads[] = {
    {.name = "full", .plan = plan, .prepare = prepare_full, .slice = churn},
    {.name = "holes", .plan = plan, .prepare = prepare_holes, .slice = churn},
    {.name = "large-holes", .plan = plan, .prepare = prepare_large_holes, .slice = churn},
    {0},
};
