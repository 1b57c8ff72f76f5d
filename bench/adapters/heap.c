/* Quarry's own calls, with fine_classes.
 *   BENCH_SOURCE     names the quarry.c
 *   BENCH_REGIONS    the heap's memory is cut up as a firmware's map is
 *   BENCH_GRANULE    the heap starts small, and borrows the rest in pieces of this size
 *   BENCH_LOW_WATER  the page cache also evicts when under this many bytes a CPU are free */
#include "quarry.h"

/* A peer's pointer is its malloc, which finds its heap by itself. So that Quarry's is no further
 * from the work, these are expanded into functions that load the heap, as in a kernel. */
#define EXPANDED inline __attribute__((always_inline))
EXPANDED void *quarry_alloc(quarry_t *heap, size_t size);
EXPANDED void quarry_free(quarry_t *heap, void *block);
EXPANDED void *quarry_cache_alloc(quarry_cache_t *cache);
EXPANDED void quarry_cache_free(quarry_cache_t *cache, void *object);

#include BENCH_SOURCE // NOLINT(bugprone-suspicious-include)

#include "firmware.h"
#include "lender.h"
#include "tally.h"

#define ENTRY static __attribute__((aligned(64)))

static quarry_t *bench_heap;
static uint64_t bench_reclaims;

static void bench_expect_ok(const char *call, enum quarry_status status) {
  if (status != QUARRY_OK) die("%s: %s", call, quarry_status_name(status));
}

ENTRY void *bench_alloc(size_t size) { return quarry_alloc(bench_heap, size); }
ENTRY void bench_free(void *block) { quarry_free(bench_heap, block); }

ENTRY void *bench_alloc_reclaiming(size_t size) {
  struct quarry_request request = {.size = size, .flags = QUARRY_RECLAIM};
  return quarry_alloc_with(bench_heap, &request);
}

ENTRY void *bench_alloc_zeroed(size_t size) {
  struct quarry_request request = {.size = size, .flags = QUARRY_ZERO};
  return quarry_alloc_with(bench_heap, &request);
}

ENTRY void *bench_realloc(void *block, size_t size) {
  struct quarry_request request = {.size = size};
  return quarry_realloc(bench_heap, block, &request);
}

static bool bench_reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  (void)context;
  (void)request;
  (void)attempt;
  bench_reclaims++;
  return evict_pages(bench_free);
}

#ifdef BENCH_LOW_WATER
static void bench_on_low(void *context, const struct quarry_request *request) {
  (void)context;
  (void)request;
  evict_pages(bench_free);
}
#endif

static quarry_cache_t *bench_cache;

ENTRY void *bench_alloc_object(size_t size) {
  (void)size;
  return quarry_cache_alloc(bench_cache);
}

ENTRY void bench_free_object(void *object, size_t size) {
  (void)size;
  quarry_cache_free(bench_cache, object);
}

ENTRY size_t bench_alloc_many(void **objects, size_t count) {
  return quarry_cache_alloc_many(bench_cache, objects, count, NULL);
}

ENTRY void bench_free_many(void *const *objects, size_t count) {
  quarry_cache_free_many(bench_cache, objects, count);
}

static void *bench_create_cache(size_t size) {
  quarry_cache_t *cache;
  struct quarry_cache_config config = {.name = "objects", .size = size};
  bench_expect_ok("quarry_cache_create", quarry_cache_create(bench_heap, &cache, &config));
  return cache;
}

ENTRY void *bench_alloc_from(void *cache) { return quarry_cache_alloc(cache); }
ENTRY void bench_free_to(void *cache, void *object) { quarry_cache_free(cache, object); }

static const struct cache_calls bench_caches = {bench_create_cache, bench_alloc_from,
                                                bench_free_to};

static const struct object_calls *bench_start_cache(void) {
  static const struct object_calls calls = {bench_alloc_object, bench_free_object, bench_alloc_many,
                                            bench_free_many};
  bench_cache = bench_create_cache(OBJECT_SIZE);
  return &calls;
}

static void bench_init(void *base, size_t size, const struct quarry_config *config) {
  bench_expect_ok("quarry_init", quarry_init(&bench_heap, base, size, config));
}

#if defined(BENCH_GRANULE)
enum { BENCH_FIRST_REGION = 256 << 10 };

static struct lender bench_lender;

static void *bench_get_pages(void *context, size_t size, size_t align,
                             const struct quarry_request *request) {
  (void)request;
  return lender_lend(context, size, align);
}

static void bench_put_pages(void *context, void *base, size_t size) {
  lender_take_back(context, base, size);
}

/* The gaps between the pieces take half of the lender's addresses. */
static void bench_make_heap(void *base, size_t size, struct quarry_config *config) {
  lender_start(&bench_lender, map_heap(2 * size), 2 * size, BENCH_GRANULE);
  config->context = &bench_lender;
  config->granule = BENCH_GRANULE;
  config->get_pages = bench_get_pages;
  config->put_pages = bench_put_pages;
  bench_init(base, BENCH_FIRST_REGION, config);
}
#elif defined(BENCH_REGIONS)
static void bench_make_heap(void *base, size_t size, struct quarry_config *config) {
  struct firmware_range map[FIRMWARE_RANGES];
  firmware_map(map, base, size);
  bench_init(map[0].base, map[0].size, config);
  for (size_t i = 1; i < FIRMWARE_RANGES; i++)
    bench_expect_ok("quarry_add_region", quarry_add_region(bench_heap, map[i].base, map[i].size));
}
#else
static void bench_make_heap(void *base, size_t size, struct quarry_config *config) {
  bench_init(base, size, config);
}
#endif

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  struct quarry_config config = {.cpus = cpus, .reclaim = bench_reclaim, .fine_classes = true};
#ifdef BENCH_LOW_WATER
  config.low_water = (size_t)cpus * BENCH_LOW_WATER;
  config.on_low = bench_on_low;
#endif
  port_start();
  bench_make_heap(base, size, &config);
#ifdef BENCH_MASKING
  masking_watch(&bench_heap->cpus[0].lock.turn, &bench_heap->cpus[1].lock.turn);
#endif
  return (struct allocator){bench_alloc,
                            bench_free,
                            .bounded = true,
                            .objects = bench_start_cache(),
                            .alloc_reclaiming = bench_alloc_reclaiming,
                            .alloc_zeroed = bench_alloc_zeroed,
                            .realloc = bench_realloc,
                            .caches = &bench_caches};
}

void allocator_tally(struct tally *tally) {
  tally_heap(bench_heap, tally);
  port_tally(tally);
  tally->reclaims = bench_reclaims;
#ifdef BENCH_GRANULE
  tally->peak_borrowed = BENCH_FIRST_REGION + bench_lender.peak_lent;
#endif
}
