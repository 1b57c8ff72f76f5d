#include "host.h"

#include "checker.h"
#include "inside.h"
#include "inspect.h"
#include "random.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_BLOCKS = 4096, MAX_SIGHTINGS = 64, MAX_BALLAST = 64, MAX_CACHES = 32 };
enum { MAX_WARMING = 8, WORD = 8 };

#define CONSTRUCTED 0xc0ffee0ddf00du
#define LIVE_MARKS 0x8181818181818181u /* of CPU 1, which makes most of the bad frees */

quarry_t *host_heap;
unsigned host_cpus;

static struct checker checker;
static struct block blocks[MAX_BLOCKS], *shelf[MAX_BLOCKS];
static struct quarry_block sightings[MAX_SIGHTINGS];
static void *ballast[MAX_BALLAST];
static quarry_cache_t *caches[MAX_CACHES];
static unsigned block_count, shelf_count, sighting_count, ballast_count, cache_count;
static unsigned live_count, first_recent;

static struct {
  const void *expected;
  enum quarry_status why;
} faults[SIM_CPUS];

static void on_fault(void *context, const struct quarry_fault *fault) {
  (void)context;
  require(!port_masked[sim_cpu]);
  if (fault->address != faults[sim_cpu].expected)
    sim_fail("a good block was reported as %s", quarry_status_name(fault->why));
  faults[sim_cpu].expected = NULL;
  faults[sim_cpu].why = fault->why;
  sim_totals.faults++;
}

void host_boot_with(unsigned cpus, size_t pages, struct quarry_config config) {
  if (!checker.count) {
    void *shadow = calloc(1, checker_shadow_size(SIM_MEMORY));
    require(shadow);
    checker_add_range(&checker, sim_memory, SIM_MEMORY, shadow);
  }
  block_count = shelf_count = sighting_count = ballast_count = cache_count = first_recent = 0;
  host_cpus = cpus ? cpus : (unsigned)SIM_PICK(2, 3, 3, 4);
  config.cpus = host_cpus - (port_may_share && !cpus && !sim_random(4));
  config.page_tag_size = 1;
  config.on_fault = on_fault;
  pages += sim_random((uint32_t)pages / 2);
  require(quarry_init(&host_heap, HOST_BASE, pages * PAGE, &config) == QUARRY_OK);
}

static void *refuse(void *context, size_t size, size_t align,
                    const struct quarry_request *request) {
  (void)context, (void)size, (void)align, (void)request;
  return NULL;
}

static void take_back(void *context, void *base, size_t size) {
  (void)context, (void)base;
  sim_fail("%zu bytes came back that were never lent", size);
}

void host_boot_hopeful(unsigned cpus, struct quarry_config config) {
  config.get_pages = refuse;
  config.put_pages = take_back;
  host_boot_with(cpus, HOST_PAGES, config);
  const size_t credit = SIM_PICK(64, 256, 1024);
  for (unsigned cpu = 0; cpu < host_cpus; cpu++) inside_give_credit(cpu, credit);
}

void host_boot(unsigned cpus) {
  if (sim_random(2))
    host_boot_hopeful(cpus, (struct quarry_config){0});
  else
    host_boot_with(cpus, HOST_PAGES, (struct quarry_config){0});
}

/* A request with a limit goes straight to the pool, and one that only tries drains nothing. */
static void *take_run(size_t pages) {
  return quarry_alloc_with(host_heap, &(struct quarry_request){.size = pages * PAGE - 1,
                                                               .below = UINTPTR_MAX,
                                                               .flags = QUARRY_TRY});
}

void host_squeeze(size_t pages) {
  void *left = pages ? take_run(pages) : NULL;
  for (size_t size; (size = quarry_stat(host_heap, QUARRY_POOL_LARGEST));)
    require(ballast_count < MAX_BALLAST && (ballast[ballast_count++] = take_run(size / PAGE)));
  quarry_free(host_heap, left);
}

struct kind host_create(struct quarry_cache_config config) {
  struct kind kind = {config.size, NULL, config.construct, config.below};
  const enum quarry_status status = quarry_cache_create(host_heap, &kind.cache, &config);
  require(status == (kind.cache ? QUARRY_OK : QUARRY_TOO_SMALL) && cache_count < MAX_CACHES);
  if (kind.cache) caches[cache_count++] = kind.cache;
  return kind;
}

/* It is struck off first, since another CPU may make a cache at its address meanwhile. */
enum quarry_status host_destroy(struct kind kind) {
  quarry_cache_t **place = caches;
  while (*place != kind.cache) place++;
  *place = caches[--cache_count];
  const enum quarry_status status = quarry_cache_destroy(kind.cache);
  if (status != QUARRY_OK) caches[cache_count++] = kind.cache;
  return status;
}

void host_construct(void *context, void *object) {
  (void)context;
  require(!port_masked[sim_cpu]);
  memory_host_store(object, WORD, CONSTRUCTED);
}

bool host_is_constructed(const void *object) { return *(const uint64_t *)object == CONSTRUCTED; }

static void visit_word(const struct block *block, char *at, size_t size, bool writes) {
  const uint64_t value = rng_hash(block->serial + (size_t)(at - block->base)) % 4 ? LIVE_MARKS : 0;
  if (writes) memory_host_store(at, size, value);
  if (memcmp(at, &value, size) != 0)
    sim_fail("the live block +%#tx was written to", block->base - sim_memory);
}

/* The host writes a block's ends, and each word of it that once held marks, so that whoever still
 * takes it for marks is soon misled. */
static void visit_contents(const struct block *block, bool writes) {
  const size_t unit = block->kind.size < WORD ? block->kind.size : WORD;
  char *at = block->base + (block->kind.constructed ? WORD : 0);
  char *last = block->base + (block->kind.size / unit - 1) * unit;
  require(!block->kind.constructed || host_is_constructed(block->base));
  for (; at < last; at = memory_next_atomic(at + WORD, last)) visit_word(block, at, unit, writes);
  visit_word(block, last, unit, writes);
}

static struct block *claim(void *base, struct kind kind) {
  require(!port_masked[sim_cpu] && block_count < MAX_BLOCKS);
  sim_totals.nulls += !base && sim_racing;
  if (!base) return NULL;
  const size_t align = kind.cache || kind.size & (kind.size - 1) ? 1 : kind.size;
  const enum check_result result = checker_mark(&checker, base, kind.size, align);
  if (result != CHECK_OK)
    sim_fail("the block +%#tx %s", (char *)base - sim_memory, check_result_text(result));
  if (kind.below && (uintptr_t)base + kind.size > kind.below)
    sim_fail("the object +%#tx is not under its cache's limit", (char *)base - sim_memory);
  struct block *block = &blocks[block_count++];
  *block = (struct block){.base = base, .kind = kind, .serial = sim_random(1 << 16)};
  live_count++;
  visit_contents(block, true);
  return block;
}

static void disclaim(const struct block *block) {
  visit_contents(block, false);
  visit_contents(block, true);
  checker_unmark(&checker, block->base, block->kind.size);
  live_count--;
}

struct block *host_alloc(struct kind kind) {
  return claim(kind.cache ? quarry_cache_alloc(kind.cache) : quarry_alloc(host_heap, kind.size),
               kind);
}

struct block *host_alloc_with(struct kind kind, struct quarry_request request) {
  request.size = kind.size;
  return claim(kind.cache ? quarry_cache_alloc_with(kind.cache, &request)
                          : quarry_alloc_with(host_heap, &request),
               kind);
}

struct block *host_must_alloc(struct kind kind) {
  struct block *block = host_alloc(kind);
  if (!block) sim_fail("NULL for %zu bytes, while a block was free", kind.size);
  return block;
}

void host_realloc(struct block *block, size_t size) {
  const size_t kept = size < block->kind.size ? size : block->kind.size;
  disclaim(block);
  const char first = block->base[0];
  const char last = block->base[kept - 1];
  char *moved = quarry_realloc(host_heap, block->base, &(struct quarry_request){.size = size});
  const char *now = moved ? moved : block->base;
  require(now[0] == first && now[kept - 1] == last);
  *block = *(moved ? claim(moved, PLAIN(size)) : claim(block->base, block->kind));
}

/* A part need not be aligned to its size, so each is recorded as a word short of a whole page. */
struct block *host_split(struct block *block, size_t size) {
  const size_t whole = (block->kind.size + PAGE - 1) & -PAGE;
  char *second = quarry_split(host_heap, block->base, size);
  require(second == block->base + size);
  disclaim(block);
  *block = *claim(block->base, PLAIN(size - WORD));
  return claim(second, PLAIN(whole - size - WORD));
}

void host_free(struct block *block) {
  if (!block) return;
  disclaim(block);
  if (block->kind.cache && sim_random(4))
    quarry_cache_free(block->kind.cache, block->base);
  else
    quarry_free(host_heap, block->base);
  require(!port_masked[sim_cpu]);
}

size_t host_alloc_many(struct kind kind, struct block **got, size_t count) {
  void *objects[HOST_BULK];
  count = quarry_cache_alloc_many(kind.cache, objects, count, NULL);
  for (size_t i = 0; i < count; i++) got[i] = claim(objects[i], kind);
  return count;
}

void host_free_many(struct block **given, size_t count) {
  void *objects[HOST_BULK];
  for (size_t i = 0; i < count; i++) {
    disclaim(given[i]);
    objects[i] = given[i]->base;
  }
  if (count) quarry_cache_free_many(given[0]->kind.cache, objects, count);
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

void host_scatter(size_t count) {
  for (; count && shelf_count; count--) {
    sim_cpu = sim_random(host_cpus);
    host_free(host_take());
  }
  sim_cpu = 0;
}

void host_warm(struct kind kind) {
  struct block *taken[MAX_WARMING];
  for (sim_cpu = 0; sim_cpu < host_cpus; sim_cpu++) {
    size_t count = 2 + sim_random(kind.size > PAGE ? 1 : MAX_WARMING - 1);
    for (size_t i = 0; i < count; i++) taken[i] = host_alloc(kind);
    while (count--) sim_random(3) ? host_free(taken[count]) : (void)host_shelve(taken[count]);
  }
  sim_cpu = 0;
}

void host_find(const struct block *block) {
  struct quarry_block found;
  require(quarry_lookup(host_heap, block->base + sim_random(block->kind.size), &found));
  require(found.base == block->base && found.size >= block->kind.size);
}

enum quarry_status host_bad_free(struct kind kind, void *address) {
  faults[sim_cpu].expected = address;
  memory_straying[sim_cpu] = true;
  if (!sim_random(6))
    require(!quarry_realloc(host_heap, address, &(struct quarry_request){.size = 1}));
  else if (!kind.cache || !sim_random(6))
    quarry_free(host_heap, address);
  else if (sim_random(2))
    quarry_cache_free(kind.cache, address);
  else
    quarry_cache_free_many(kind.cache, &address, 1);
  memory_straying[sim_cpu] = false;
  if (faults[sim_cpu].expected) sim_fail("a bad free went unreported");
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
    if (block->base == found->base && found->size - block->kind.size < PAGE) return true;
  return false;
}

static uint64_t figure(enum quarry_metric metric) { return quarry_stat(host_heap, metric); }

/* The audit costs more than the rest of a run, and a lost block shows without it. */
void host_finish(void) {
  for (unsigned i = 0; i < sighting_count; i++) require(was_allocated(&sightings[i]));
  if (!sim_random(4)) {
    require(quarry_check(host_heap) == QUARRY_OK);
    require(figure(QUARRY_BLOCKS_LIVE) == live_count + ballast_count);
    require(figure(QUARRY_BYTES_TOTAL) ==
            figure(QUARRY_BYTES_LIVE) + figure(QUARRY_BYTES_FREE) + figure(QUARRY_BYTES_OVERHEAD));
  }
  while (shelf_count) host_scatter(shelf_count);
  while (cache_count) require(host_destroy((struct kind){.cache = caches[0]}) == QUARRY_OK);
  while (ballast_count) quarry_free(host_heap, ballast[--ballast_count]);
  quarry_trim(host_heap);
  struct qr_counters counters;
  qr_inspect_counters(host_heap, &counters);
  require(live_count == 0 && counters.held == 0);
}

void host_race(void (*body)(void)) {
  struct qr_counters before, after;
  qr_inspect_counters(host_heap, &before);
  sim_race(host_cpus, body);
  qr_inspect_counters(host_heap, &after);
  sim_totals.steals += after.steals - before.steals;
  sim_totals.remote_frees += after.remote_frees - before.remote_frees;
}
