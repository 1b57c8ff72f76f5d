#include "model.h"
#include "reference.h"

#include <string.h>

static struct {
  struct model_shape shape;
  struct choices choices;
  struct model_tally *tally;
  struct quarry_config config;
  struct test_faults faults;
  const char *resizing; /* reclaim must leave this block alone */
  size_t favourite;     /* a size that comes up often for a while, so that its slabs fill */
  unsigned appetite;    /* of ten steps that allocate or free, how many allocate */
  unsigned char tags[MODEL_ARENA / PAGE];
} run;
static struct reference ref;

/* ---- Choices ---- */

static size_t choose(size_t n) {
  struct choices *choices = &run.choices;
  size_t value = 0;
  for (size_t span = 1; span < n && choices->left; span *= 256, choices->left--)
    if (choices->bytes) value = value << 8 | *choices->bytes++;
  return choices->bytes ? value % n : rng_below(&choices->rng, n);
}

static bool one_in(size_t n) { return choose(n) == n - 1; }

static size_t choose_size(void) {
  if (choose(3) == 0) return run.favourite;
  if (one_in(64)) return one_in(2) ? 0 : SIZE_MAX - choose(2 * PAGE);
  if (one_in(6)) return (1 + choose(10)) * PAGE - choose(2);
  const size_t top = (size_t)1 << choose(one_in(16) ? 22 : 14);
  return one_in(2) ? top - choose(top / 2 + 1) : top + choose(2);
}

/* Half of them in or next to a live block; the rest anywhere in a region, or in the arena. */
static char *choose_address(void) {
  if (ref.block_count && one_in(2)) {
    const struct block *block = &ref.blocks[choose(ref.block_count)];
    return one_in(2) ? block->base + block->size * choose(3) : block->base + choose(block->size);
  }
  const struct region *region = &ref.regions[choose(ref.region_count)];
  const uintptr_t address = one_in(8) ? (uintptr_t)run.shape.arena + choose(MODEL_ARENA)
                                      : (uintptr_t)region->base + choose(region->size + 1);
  return (char *)(address & -((uintptr_t)1 << choose(16)));
}

static struct quarry_request choose_request(void) {
  struct quarry_request request = {.size = choose_size()};
  if (one_in(3)) request.align = ((size_t)1 << choose(one_in(4) ? 22 : 14)) * (one_in(32) ? 3 : 1);
  if (one_in(4)) request.below = (uintptr_t)choose_address();
  if (one_in(3)) request.flags = one_in(32) ? 4u << choose(8) : choose(4);
  return request;
}

/* ---- Allocating and freeing ---- */

static bool is_well_formed(const struct quarry_request *request) {
  return request->size && !(request->align & (request->align - 1)) &&
         !(request->flags & ~(QUARRY_ZERO | QUARRY_RECLAIM));
}

static void note_null(const struct quarry_request *request) {
  reference_justify_null(&ref, request);
  ref.failed_allocs++;
  run.tally->nulls++;
}

static bool note_result(char *block, const struct quarry_request *request) {
  if (!is_well_formed(request)) {
    require(!block);
  } else if (!block) {
    note_null(request);
  } else {
    require(!(request->flags & QUARRY_ZERO) || test_all_bytes(block, request->size, 0));
    reference_add(&ref, block, request, 1 + run.tally->blocks++ % 255);
  }
  return block;
}

static bool has_room(void) { return ref.block_count < COUNT(ref.blocks); }

static bool alloc_plain(size_t size) {
  return has_room() && note_result(quarry_alloc(ref.heap, size), REQUEST(.size = size));
}

static void free_nth(size_t n) {
  const struct block block = ref.blocks[n];
  if (block.base == run.resizing) return;
  require(test_all_bytes(block.base, block.size, block.fill));
  reference_remove(&ref, block.base);
  quarry_free(ref.heap, block.base);
  if (!test_padded) memset(block.base, ~block.fill, block.size);
}

static void step_one(void) {
  if (choose(10) >= run.appetite) {
    if (ref.block_count) free_nth(choose(ref.block_count));
  } else if (!one_in(4)) {
    alloc_plain(choose_size());
  } else if (has_room()) {
    const struct quarry_request request = choose_request();
    note_result(quarry_alloc_with(ref.heap, &request), &request);
  }
}

/* Fills slabs and overflows caches. Freeing neighbours empties slabs, or leaves them sparse. */
static void step_many(void) {
  size_t count = (size_t)2 << choose(10);
  if (choose(10) < run.appetite) {
    const size_t size = choose_size();
    if (size > PAGE && count > 32) count = 32;
    while (count-- && alloc_plain(size)) continue;
  } else if (ref.block_count) {
    const size_t spared = one_in(2) ? 2 + choose(30) : SIZE_MAX;
    for (size_t n = choose(ref.block_count); count && n < ref.block_count; count--)
      if (count % spared == 0)
        n++;
      else
        free_nth(n);
  }
}

static void step_realloc(void) {
  if (!ref.block_count) return;
  const struct block old = ref.blocks[choose(ref.block_count)];
  struct quarry_request request = choose_request();
  if (one_in(2)) request.size = old.size / 2 + choose(old.size + 2);
  run.resizing = old.base;
  char *block = quarry_realloc(ref.heap, old.base, &request);
  run.resizing = NULL;
  const bool valid = is_well_formed(&request) && !(request.flags & QUARRY_ZERO);
  const bool fits = request.size <= old.size && reference_meets(old.base, &request) &&
                    (!request.below || (uintptr_t)old.base + old.size <= request.below);
  if (!block) {
    require(test_size_of(ref.heap, old.base) == old.size);
    require(test_all_bytes(old.base, old.size, old.fill));
    require(!valid || !fits || test_padded);
    if (valid) note_null(&request);
    return;
  }
  require(valid);
  require(test_all_bytes(block, old.size < request.size ? old.size : request.size, old.fill));
  reference_remove(&ref, old.base);
  note_result(block, &request);
}

static void step_bad_free(void) {
  char *address = choose_address();
  const struct block *block = reference_block(&ref, address);
  if (block && block->base == address) return;
  require(run.faults.count == 0);
  if (one_in(4))
    require(!quarry_realloc(ref.heap, address, REQUEST(.size = 1 + choose(2 * SLAB))));
  else
    quarry_free(ref.heap, address);
  const struct quarry_fault *fault = &run.faults.last;
  require(run.faults.count-- == 1 && fault->address == address);
  if (block) {
    require(fault->why == QUARRY_INTERIOR);
    require(fault->block.base == block->base && fault->block.size == block->size);
  } else if (!reference_region(&ref, address, 1)) {
    require(fault->why == QUARRY_FOREIGN && !fault->block.base);
  } else { /* which may be in a live block's padding */
    require(fault->why == QUARRY_NOT_LIVE || (test_padded && fault->why == QUARRY_INTERIOR));
  }
  run.tally->faults++;
}

/* ---- Regions and hooks ---- */

static struct region choose_region(size_t size) {
  size_t offset = choose(MODEL_ARENA - size) & -((size_t)1 << choose(16));
  if (ref.region_count && one_in(2)) { /* touching, or overlapping by a byte */
    const struct region *other = &ref.regions[choose(ref.region_count)];
    const size_t start = other->base - run.shape.arena, overlap = one_in(4);
    const size_t next = one_in(2) ? start + other->size - overlap : start - size + overlap;
    if (next <= MODEL_ARENA - size) offset = next;
  }
  return (struct region){run.shape.arena + offset, size};
}

static void step_add_region(void) {
  if (ref.region_count >= run.shape.most_regions) return;
  const struct region region = choose_region(choose(one_in(4) ? 4 * PAGE : 3 * SLAB));
  const bool overlaps = reference_region(&ref, region.base, region.size);
  const bool full = ref.region_count == MOST_REGIONS;
  if (!overlaps) test_garbage(region.base, region.size);
  const enum quarry_status status = quarry_add_region(ref.heap, region.base, region.size);
  if (status == QUARRY_OK) {
    require(!overlaps && !full);
    ref.regions[ref.region_count++] = region;
    run.tally->regions++;
    return;
  }
  require((status == QUARRY_OVERLAP && overlaps) || (status == QUARRY_TOO_MANY && full) ||
          (status == QUARRY_TOO_SMALL && region.size < SMALLEST_HEAP(1, run.config.page_tag_size)));
  require(overlaps || test_is_garbage(region.base, region.size));
}

static bool reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  require(context == &run.faults && request->flags & QUARRY_RECLAIM && !test_port.masked);
  reference_justify_null(&ref, request);
  run.tally->reclaims++;
  if (attempt == 8 || one_in(4)) return false;
  test_port.cpu = choose(run.config.cpus);
  if (one_in(8)) step_add_region();
  for (size_t n = choose(4); n && ref.block_count; n--) free_nth(choose(ref.block_count));
  test_port.cpu = choose(run.config.cpus);
  return true;
}

/* ---- Looking ---- */

static void step_lookup(void) {
  const char *address = choose_address();
  const struct block *block = reference_block(&ref, address);
  struct quarry_block found;
  require(quarry_lookup(ref.heap, address, &found) == (block != NULL));
  require(!block || (found.base == block->base && found.size == block->size));
}

static void step_page_tag(void) {
  const char *address = choose_address();
  void *tag = quarry_page_tag(ref.heap, address);
  if (!run.config.page_tag_size || !reference_region(&ref, address, 1))
    require(!tag);
  else
    require(tag || !reference_block(&ref, address));
  if (!tag) return;
  unsigned char *value = &run.tags[(address - run.shape.arena) / PAGE];
  require(test_all_bytes(tag, run.config.page_tag_size, *value));
  memset(tag, *value = choose(256), run.config.page_tag_size);
}

static void count_text(void *context, const char *text) { *(size_t *)context += strlen(text); }

static void step_report(void) {
  size_t length = 0;
  quarry_report(ref.heap, count_text, &length);
  require(length > 0);
}

static void step_trim(void) {
  require(quarry_trim(ref.heap) % PAGE == 0);
  require(quarry_trim(ref.heap) == 0);
}

static void step_compare(void) { reference_compare(&ref); }

/* ---- The run ---- */

static void step_cpu(void) { test_port.cpu = choose(run.config.cpus); }

static void step_mood(void) {
  run.favourite = one_in(4) ? (2 + choose(8)) * PAGE : (size_t)1 << choose(13);
  run.appetite = 2 + choose(7);
}

/* The steps that drain the caches are rare, so that the caches have time to fill. */
static const struct {
  void (*take)(void);
  unsigned weight;
} steps[] = {
    {step_one, 138},      {step_cpu, 48},     {step_realloc, 16}, {step_bad_free, 16},
    {step_lookup, 16},    {step_page_tag, 8}, {step_many, 6},     {step_mood, 2},
    {step_add_region, 3}, {step_compare, 1},  {step_report, 1},   {step_trim, 1},
};

static void take_step(void) {
  size_t i = 0;
  for (size_t draw = choose(256); draw >= steps[i].weight; i++) draw -= steps[i].weight;
  steps[i].take();
  require(run.faults.count == 0 && test_port.masked == 0);
}

static void start(void) {
  run.config = (struct quarry_config){.cpus = 1 + choose(run.shape.smallest < MIB ? 4 : 12),
                                      .page_tag_size = choose(3) * choose(7),
                                      .context = &run.faults,
                                      .on_fault = test_record_fault,
                                      .reclaim = reclaim};
  ref.region_count = ref.block_count = ref.failed_allocs = 0;
  const struct region first = choose_region(run.shape.smallest + choose(run.shape.smallest));
  test_garbage(first.base, first.size);
  ref.heap = test_heap_at(first.base, first.size, &run.config);
  ref.regions[ref.region_count++] = first;
  step_cpu();
  step_mood();
}

/* Promise 3: with nothing live, every page that is no bookkeeping can be had. */
static void finish(void) {
  reference_compare(&ref);
  while (ref.block_count) {
    test_port.cpu = ref.block_count / 5 % run.config.cpus;
    free_nth(ref.block_count / 2);
  }
  while (alloc_plain(PAGE)) continue;
  require(test_padded || !has_room() || quarry_stat(ref.heap, QUARRY_BYTES_FREE) == 0);
  reference_compare(&ref);
  require(run.faults.count == 0);
}

void model_run(const struct model_shape *shape, struct choices choices, struct model_tally *tally) {
  memset(&run, 0, sizeof run);
  run.shape = *shape;
  run.choices = choices;
  run.tally = tally;
  start();
  while (run.choices.left) take_step();
  finish();
}
