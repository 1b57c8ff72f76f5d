/* When a cache with a constructor must have given up its empty slabs.
 *
 * With no drain, the heap cannot reach a slab that a CPU keeps, or one whose objects are parked.
 * The model does not know which those are. But it knows that a drain leaves none, and that there
 * are none until the cache is next used. It calls such a cache settled. */
#include "inspect.h"
#include "run.h"

/* Only a drain steals. One that finds nothing to steal is missed, and then less is required. */
static bool has_drained(void) {
  struct qr_counters counters;
  qr_inspect_counters(ref.heap, &counters);
  const bool has_stolen = counters.steals != run.steals;
  run.steals = counters.steals;
  return has_stolen;
}

void notice_drains(void) {
  /* A cache's trim leaves the other caches alone. */
  if (!has_drained() || run.trimmed) return;
  for (size_t i = 0; i < COUNT(ref.caches); i++) ref.caches[i].is_settled = true;
}

void unsettle(struct cache *cache) {
  if (!cache->config.construct) return;
  notice_drains();
  cache->is_settled = false;
}

struct slabs_in_use {
  const struct cache *cache;
  uint64_t bytes;
};

/* A slab of a cache with a hook stays whole, so it is one extent. */
static void count_slab(void *context, const struct qr_extent *extent) {
  struct slabs_in_use *slabs = context;
  const size_t first = reference_rank(&ref, (char *)extent->base);
  const size_t end = reference_rank(&ref, (char *)extent->base + extent->size);
  if (first < end && ref.blocks[first].cache == slabs->cache) slabs->bytes += extent->size;
}

static bool must_give_up_slabs(const struct cache *cache) {
  return cache->handle && cache->config.construct && !cache->config.quiesce && cache->is_settled &&
         cache != ref.unknown;
}

void check_reaped(const char *moment) {
  notice_drains();
  for (const struct cache *cache = ref.caches; cache < ref.caches + COUNT(ref.caches); cache++) {
    if (!must_give_up_slabs(cache)) continue;
    struct slabs_in_use in_use = {.cache = cache};
    if (cache->live) qr_inspect_extents(ref.heap, count_slab, &in_use);
    const uint64_t held = quarry_cache_stat(cache->handle, QUARRY_BYTES_TOTAL);
    if (held != in_use.bytes)
      test_fail("%s, a cache has %zu bytes of empty slabs that need no drain", moment,
                (size_t)(held - in_use.bytes));
  }
}
