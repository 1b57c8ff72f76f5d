/* The hooks of object caches, and what they have made. */
#include "run.h"

/* For each address at which a constructed object may start: the byte that it was left full of. */
static unsigned char left[MODEL_ARENA];

/* The objects whose destructor has yet to run: where each starts, and how many touch each page. */
static bool awaits[MODEL_ARENA];
static struct {
  const struct cache *cache;
  unsigned objects;
} pages[MODEL_ARENA / PAGE];

static bool has_quiesced; /* since the running trim began */

enum { MADE = 0x6b };

static size_t offset_of(const void *address) { return (const char *)address - run.shape.arena; }

/* A run that failed has left some. */
void forget_constructed(void) {
  for (size_t page = 0; page < COUNT(pages); page++)
    if (pages[page].objects) memset(&awaits[page * PAGE], 0, PAGE);
  memset(pages, 0, sizeof pages);
}

/* The user is the cache that the memory goes to, or NULL for any other use. */
void check_change_of_use(const char *base, size_t size, const struct cache *user) {
  for (size_t page = offset_of(base) / PAGE; page * PAGE < offset_of(base) + size; page++)
    require(!pages[page].objects || pages[page].cache == user);
}

static void set_awaiting(struct cache *cache, const char *object, bool is_awaiting) {
  const size_t offset = offset_of(object);
  const int change = is_awaiting ? 1 : -1;
  check_change_of_use(object, cache->config.size, cache);
  require(awaits[offset] != is_awaiting);
  awaits[offset] = is_awaiting;
  cache->constructed += change;
  for (size_t page = offset / PAGE; page * PAGE < offset + cache->config.size; page++) {
    pages[page].cache = cache;
    pages[page].objects += change;
  }
}

void construct(void *context, void *object) {
  struct cache *cache = context;
  require(test_port.masked == run.masked && !reference_block(&ref, object));
  require(!stays_zero() || test_all_bytes(object, cache->config.size, 0));
  if (cache->config.destruct) set_awaiting(cache, object, true);
  left[offset_of(object)] = MADE;
  memset(object, MADE, cache->config.size);
}

void check_constructed(const char *object, const struct cache *cache) {
  require(test_all_bytes(object, cache->config.size, left[offset_of(object)]));
  require(!cache->config.destruct || awaits[offset_of(object)]);
}

void note_freed_object(const struct block *object) {
  left[offset_of(object->base)] = object->fill;
  unsettle(object->cache);
}

/* It may free a plain block, or an object of an earlier cache, so no chain of them is a circle. */
void destruct(void *context, void *object) {
  struct cache *cache = context;
  begin_hook();
  require(!reference_block(&ref, object));
  require(!cache->config.quiesce || (run.trimmed == cache && has_quiesced));
  check_constructed(object, cache);
  set_awaiting(cache, object, false);
  run.tally->destructs++;
  if (!ref.block_count || !one_in(4)) return;
  const size_t n = choose(ref.block_count);
  if (!ref.blocks[n].cache || ref.blocks[n].cache < cache) free_nth(n);
}

void quiesce(void *context) {
  begin_hook();
  require(context == run.trimmed);
  has_quiesced = true;
}

void begin_cache_trim(struct cache *cache) {
  check_kept_slabs();
  cache->held = 0;
  notice_drains();
  run.trimmed = cache;
  has_quiesced = false;
}

void end_cache_trim(void) {
  notice_drains();
  run.trimmed = NULL;
}
