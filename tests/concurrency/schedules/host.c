#include "host.h"

#include "checker.h"
#include "inspect.h"
#include "random.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_BLOCKS = 4096, MAX_SIGHTINGS = 64, WORD = 8 };

quarry_t *host_heap;

static struct checker checker;
static struct block blocks[MAX_BLOCKS], *shelf[MAX_BLOCKS];
static struct quarry_block sightings[MAX_SIGHTINGS];
static unsigned block_count, shelf_count, sighting_count, first_recent;
static unsigned live_count;
static void *ballast;

static struct {
  const void *expected;
  enum quarry_status why;
} faults[SIM_CPUS];

static void on_fault(void *context, const struct quarry_fault *fault) {
  (void)context;
  if (fault->address != faults[sim_cpu].expected)
    sim_fail("a good block was reported as %s", quarry_status_name(fault->why));
  faults[sim_cpu].expected = NULL;
  faults[sim_cpu].why = fault->why;
  sim_totals.faults++;
}

static void note_free_run(void *context, const struct qr_extent *extent) {
  if (extent->kind == QR_EXTENT_FREE) *(struct qr_extent *)context = *extent;
}

/* The region's size decides how deep the stacks of hints are, so it varies, and one block of
 * ballast at its bottom takes what the scenario does not want. */
void host_boot(unsigned cpus, size_t slabs) {
  if (!checker.count) {
    void *shadow = calloc(1, checker_shadow_size(SIM_MEMORY));
    require(shadow);
    checker_add_range(&checker, sim_memory, SIM_MEMORY, shadow);
  }
  block_count = shelf_count = sighting_count = first_recent = 0;
  /* A slab's place in 256 KB decides which bits its pages have, so the top goes through all. */
  const size_t size = (slabs + SIM_PICK(3, 3, 8, 23)) * SLAB + sim_random(64) * PAGE;
  const struct quarry_config config = {.cpus = cpus, .page_tag_size = 1, .on_fault = on_fault};
  require(quarry_init(&host_heap, HOST_BASE, size, &config) == QUARRY_OK);
  struct qr_extent pool;
  qr_inspect_extents(host_heap, note_free_run, &pool);
  const size_t unwanted = (pool.size / SLAB - slabs) * SLAB;
  ballast = quarry_alloc_with(
      host_heap, &(struct quarry_request){.size = unwanted - 1, .below = pool.base + unwanted});
  require(ballast == HOST_BASE);
}

/* The host writes a block's ends, and each word of it that once was a bitmap: with all ones or all
 * zeroes, so that whoever still takes it for a bitmap is soon misled. */
static void visit_contents(const struct block *block, bool writes) {
  const size_t unit = block->size < WORD ? block->size : WORD, last = block->size / unit - 1;
  for (size_t i = 0; i <= last; i++) {
    char *at = block->base + i * unit;
    if (i && i != last && !memory_was_atomic(at)) continue;
    const uint64_t value = -(rng_hash(block->serial * MAX_BLOCKS + i) & 1);
    if (writes) memory_host_store(at, unit, value);
    if (memcmp(at, &value, unit) != 0)
      sim_fail("the live block +%#tx was written to", block->base - sim_memory);
  }
}

static struct block *claim(void *base, size_t size) {
  require(!port_masked[sim_cpu] && block_count < MAX_BLOCKS);
  sim_totals.nulls += !base && sim_racing;
  if (!base) return NULL;
  const enum check_result result = checker_mark(&checker, base, size, size & (size - 1) ? 1 : size);
  if (result != CHECK_OK)
    sim_fail("the block +%#tx %s", (char *)base - sim_memory, check_result_text(result));
  struct block *block = &blocks[block_count++];
  *block = (struct block){.base = base, .size = size, .serial = sim_random(1 << 16)};
  live_count++;
  visit_contents(block, true);
  return block;
}

static void disclaim(const struct block *block) {
  visit_contents(block, false);
  memory_host_store(block->base, 1, 0);
  checker_unmark(&checker, block->base, block->size);
  live_count--;
}

struct block *host_alloc(size_t size) {
  return claim(quarry_alloc(host_heap, size), size);
}

struct block *host_alloc_with(const struct quarry_request *request) {
  return claim(quarry_alloc_with(host_heap, request), request->size);
}

void host_realloc(struct block *block, size_t size) {
  disclaim(block);
  void *moved = quarry_realloc(host_heap, block->base, &(struct quarry_request){.size = size});
  require(*(char *)(moved ? moved : block->base) == 0);
  *block = *(moved ? claim(moved, size) : claim(block->base, block->size));
}

void host_free(struct block *block) {
  if (!block) return;
  disclaim(block);
  quarry_free(host_heap, block->base);
  require(!port_masked[sim_cpu]);
}

/* The shelf orders what is done to one block and nothing else, so it hides no race. */
struct block *host_shelve(struct block *block) {
  if (!block) return NULL;
  block->shelved = memory_release();
  return shelf[shelf_count++] = block;
}

struct block *host_take(void) {
  if (!shelf_count) return NULL;
  struct block **place = &shelf[sim_random(shelf_count)], *block = *place;
  *place = shelf[--shelf_count];
  memory_acquire(&block->shelved);
  return block;
}

size_t host_fill(size_t size, unsigned cpus) {
  for (size_t count = 0;; count++) {
    if (!sim_random(8) || sim_cpu >= cpus) sim_cpu = sim_random(cpus);
    if (!host_shelve(host_alloc(size))) return count;
  }
}

void host_scatter(size_t count, unsigned cpus) {
  for (; count && shelf_count; count--) {
    sim_cpu = sim_random(cpus);
    host_free(host_take());
  }
}

void host_find(const struct block *block) {
  struct quarry_block found;
  require(quarry_lookup(host_heap, block->base + sim_random(block->size), &found));
  require(found.base == block->base && found.size >= block->size);
}

enum quarry_status host_bad_free(void *address) {
  faults[sim_cpu].expected = address;
  quarry_free(host_heap, address);
  if (faults[sim_cpu].expected) sim_fail("a bad free went unreported");
  return faults[sim_cpu].why;
}

enum quarry_status host_bad_realloc(void *address) {
  faults[sim_cpu].expected = address;
  if (quarry_realloc(host_heap, address, &(struct quarry_request){.size = 1}) ||
      faults[sim_cpu].expected)
    sim_fail("a bad realloc went unreported");
  return faults[sim_cpu].why;
}

void host_forget_past(void) { first_recent = block_count; }

void host_stale_lookup(const void *address) {
  struct quarry_block found;
  if (!quarry_lookup(host_heap, address, &found)) return;
  require((uintptr_t)address - (uintptr_t)found.base < found.size);
  require(sighting_count < MAX_SIGHTINGS);
  sightings[sighting_count++] = found;
}

static bool was_allocated(const struct quarry_block *found) {
  for (const struct block *block = &blocks[first_recent]; block < &blocks[block_count]; block++)
    if (block->base == found->base && block->size <= found->size) return true;
  return false;
}

void host_finish(void) {
  for (unsigned i = 0; i < sighting_count; i++) require(was_allocated(&sightings[i]));
  require(quarry_check(host_heap) == QUARRY_OK);
  require(quarry_stat(host_heap, QUARRY_BLOCKS_LIVE) == live_count + 1);
  host_scatter(shelf_count, 1);
  quarry_free(host_heap, ballast);
  quarry_trim(host_heap);
  struct qr_counters counters;
  qr_inspect_counters(host_heap, &counters);
  require(live_count == 0 && counters.held == 0);
}

void host_race(unsigned cpus, void (*body)(void)) {
  struct qr_counters before, after;
  qr_inspect_counters(host_heap, &before);
  sim_race(cpus, body);
  qr_inspect_counters(host_heap, &after);
  sim_totals.steals += after.steals - before.steals;
  sim_totals.remote_frees += after.remote_frees - before.remote_frees;
}
