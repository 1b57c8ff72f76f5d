/* The steps that only look, and the run itself. */
#include "run.h"

struct run run;
struct reference ref;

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
  if (!ref.config.page_tag_size || !reference_region(&ref, address, 1))
    require(!tag);
  else
    require(tag || !reference_block(&ref, address));
  if (!tag) return;
  unsigned char *value = &run.tags[(address - run.shape.arena) / PAGE];
  require(test_all_bytes(tag, ref.config.page_tag_size, *value));
  memset(tag, *value = choose(256), ref.config.page_tag_size);
}

static void count_text(void *context, const char *text) { *(size_t *)context += strlen(text); }

static void step_report(void) {
  size_t length = 0;
  quarry_report(ref.heap, count_text, &length);
  require(length > 0);
}

static void step_compare(void) {
  reference_compare(&ref);
  check_kept_slabs();
  run.tally->holes += reference_sees_hole(&ref);
}

/* ---- The run ---- */

static void step_cpu(void) {
  test_port.cpu = choose(ref.config.cpus);
  test_port.masked = run.masked = one_in(4);
}

static void step_mood(void) {
  run.favourite = one_in(4) ? (2 + choose(8)) * PAGE : (4 + choose(4)) << choose(11) >> choose(3);
  run.appetite = 2 + choose(7);
}

/* The steps that drain the caches are rare, so that the caches have time to fill. */
static const struct {
  void (*take)(void);
  unsigned weight;
} steps[] = {
    {step_one, 98},      {step_object, 24},    {step_many_objects, 4}, {step_bad_cache_free, 3},
    {step_cache, 2},     {step_release, 1},    {step_cpu, 48},         {step_realloc, 16},
    {step_bad_free, 16}, {step_lookup, 16},    {step_page_tag, 8},     {step_many, 6},
    {step_mood, 2},      {step_add_region, 3}, {step_compare, 1},      {step_report, 1},
    {step_trim, 1},      {step_split, 4},      {step_largest, 1},      {step_reset_least_free, 1},
};

static void take_step(void) {
  size_t i = 0;
  for (size_t draw = choose(256); draw >= steps[i].weight; i++) draw -= steps[i].weight;
  steps[i].take();
  check_least_free();
  require(run.faults.count == 0 && test_port.masked == run.masked);
}

static void choose_config(void) {
  ref.config = (struct quarry_config){.cpus = 1 + choose(run.shape.smallest < MIB ? 4 : 12),
                                      .page_tag_size = choose(3) * choose(7),
                                      .context = &run.faults,
                                      .on_fault = test_record_fault,
                                      .reclaim = reclaim,
                                      .fine_classes = one_in(2)};
  ref.config.wipe = run.shape.wipes || one_in(16);
  if (run.shape.most_lent) {
    ref.config.granule = one_in(8) ? 0 : PAGE << choose(6);
    ref.config.get_pages = get_pages;
    ref.config.put_pages = put_pages;
    return;
  }
  if (run.shape.is_guarded || one_in(8)) ref.config.reserve = 1 + choose(run.shape.smallest / 2);
  if (run.shape.is_guarded || one_in(8)) {
    ref.config.low_water = one_in(4) ? MODEL_ARENA : 1 + choose(run.shape.smallest);
    ref.config.on_low = on_low;
  }
}

static struct quarry_config choose_bad_config(void) {
  struct quarry_config config = ref.config;
  if (one_in(2)) {
    /* Half of a low water. */
    config.low_water = choose(2);
    config.on_low = config.low_water ? NULL : on_low;
    return config;
  }
  /* A heap that borrows, with a reserve or else a low water. */
  config.get_pages = get_pages;
  config.put_pages = put_pages;
  config.reserve = choose(2);
  config.low_water = !config.reserve;
  config.on_low = config.low_water ? on_low : NULL;
  return config;
}

static void try_bad_config(struct region region) {
  const struct quarry_config config = choose_bad_config();
  require(quarry_init(&ref.heap, region.base, region.size, &config) == QUARRY_INVALID);
  require(!ref.heap && is_as_prepared(region));
}

static void start(void) {
  memset(&ref, 0, offsetof(struct reference, regions));
  forget_constructed();
  choose_config();
  const struct region first = choose_region(run.shape.smallest + choose(run.shape.smallest));
  prepare(first);
  if (one_in(2)) try_bad_config(first);
  ref.heap = test_heap_at(first.base, first.size, &ref.config);
  ref.regions[ref.region_count++] = first;
  ref.usable = quarry_stat(ref.heap, QUARRY_POOL_FREE);
  run.least_free = ref.usable;
  step_cpu();
  step_mood();
}

/* Promise 3: with nothing live, every page that is no bookkeeping can be had. */
static void finish(void) {
  reference_compare(&ref);
  while (ref.block_count) {
    test_port.cpu = ref.block_count / 5 % ref.config.cpus;
    free_nth(ref.block_count / 2);
  }
  destroy_caches();
  release_up_to(SIZE_MAX);
  require(quarry_stat(ref.heap, QUARRY_POOL_FREE) == ref.usable);
  run.finishing = true;
  while (alloc_with(REQUEST(.size = PAGE, .flags = QUARRY_URGENT))) continue;
  require(test_padded || !has_room(1) || ref.block_count == ref.usable / PAGE);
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
  test_port.masked = 0;
}
