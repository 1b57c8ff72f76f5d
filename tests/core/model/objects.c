/* The steps of object caches. */
#include "run.h"

static struct cache *choose_cache(void) {
  struct cache *cache = &ref.caches[choose(COUNT(ref.caches))];
  return cache->handle ? cache : NULL;
}

static void create(struct cache *cache) {
  const size_t size = choose_size();
  *cache =
      (struct cache){.config = {.name = one_in(2) ? "model" : NULL,
                                .size = size < MIB ? size % (40 * KIB) : size,
                                .align = one_in(2) ? 0 : (size_t)1 << choose(one_in(4) ? 15 : 7),
                                .context = cache,
                                .construct = one_in(2) ? construct : NULL,
                                .quiesce = one_in(4) ? quiesce : NULL}};
  struct quarry_cache_config *config = &cache->config;
  if (one_in(config->construct ? 2 : 32)) config->destruct = destruct;
  if (one_in(4)) config->below = (uintptr_t)choose_address();
  const struct call call = begin_call(0);
  const enum quarry_status status = quarry_cache_create(ref.heap, &cache->handle, config);
  end_call(&call);
  if (config->size == 0 || config->size > MIB || (config->destruct && !config->construct))
    require(status == QUARRY_INVALID);
  else if (status == QUARRY_TOO_SMALL)
    reference_justify_null(&ref, REQUEST(.size = PAGE), NULL);
  else
    require(status == QUARRY_OK);
  require((status == QUARRY_OK) == (cache->handle != NULL));
  if (!cache->config.align) cache->config.align = 8;
  run.tally->caches += status == QUARRY_OK;
}

/* A type-stable cache loses no slab, but to its own trim. */
void check_kept_slabs(void) {
  for (struct cache *cache = ref.caches; cache < ref.caches + COUNT(ref.caches); cache++) {
    if (!cache->handle || !cache->config.quiesce) continue;
    const uint64_t held = quarry_cache_stat(cache->handle, QUARRY_BYTES_TOTAL);
    require(held >= cache->held);
    cache->held = held;
  }
}

static void destroy(struct cache *cache) {
  begin_cache_trim(cache);
  const enum quarry_status status = quarry_cache_destroy(cache->handle);
  end_cache_trim();
  require(status == (cache->live ? QUARRY_BUSY : QUARRY_OK));
  if (cache->live) return;
  require(cache->constructed == 0);
  cache->handle = NULL;
}

void destroy_caches(void) {
  for (size_t i = 0; i < COUNT(ref.caches); i++)
    if (ref.caches[i].handle) destroy(&ref.caches[i]);
}

static void trim(struct cache *cache) {
  const uint64_t before = quarry_cache_stat(cache->handle, QUARRY_BYTES_TOTAL);
  begin_cache_trim(cache);
  const size_t trimmed = quarry_cache_trim(cache->handle);
  end_cache_trim();
  require(quarry_cache_stat(cache->handle, QUARRY_BYTES_TOTAL) == before - trimmed);
  require(cache->live || (trimmed == before && cache->constructed == 0));
}

static void free_objects(struct cache *cache, size_t most) {
  static void *objects[COUNT(ref.blocks)];
  static struct block freed[COUNT(ref.blocks)];
  size_t count = 0;
  for (size_t n = ref.block_count; n && count < most; n--) {
    if (ref.blocks[n - 1].cache != cache) continue;
    freed[count] = forget_nth(n - 1);
    objects[count] = freed[count].base;
    count++;
  }
  run.quiet++;
  quarry_cache_free_many(cache->handle, objects, count);
  run.quiet--;
  for (size_t i = 0; i < count; i++) check_freed(&freed[i]);
}

void step_cache(void) {
  struct cache *cache = &ref.caches[choose(COUNT(ref.caches))];
  if (!cache->handle) {
    create(cache);
    return;
  }
  if (one_in(2)) free_objects(cache, SIZE_MAX);
  if (one_in(2))
    destroy(cache);
  else
    trim(cache);
}

static struct quarry_request choose_request_for(const struct cache *cache) {
  struct quarry_request request = {.flags = choose_flags(), .host = (uintptr_t)cache};
  if (one_in(16)) request.below = (uintptr_t)choose_address();
  if (cache->config.below && one_in(8)) request.below = cache->config.below + choose(3) - 1;
  return request;
}

static bool suits(const struct cache *cache, const struct quarry_request *request) {
  if (request->below && (!cache->config.below || cache->config.below > request->below))
    return false;
  return are_sound(request->flags) && !(request->flags & QUARRY_ZERO && cache->config.construct);
}

static void note_objects(struct cache *cache, struct quarry_request request, void **objects,
                         size_t count, size_t wanted) {
  if (!suits(cache, &request)) {
    require(count == 0);
    return;
  }
  request.size = cache->config.size;
  request.align = cache->config.align;
  request.below = cache->config.below;
  if (count) unsettle(cache);
  for (size_t i = 0; i < count; i++) {
    if (cache->config.construct) check_constructed(objects[i], cache);
    note_block(objects[i], &request, cache);
  }
  if (count < wanted) note_null(&request, cache);
  run.tally->objects += count;
  if (cache->config.below) run.tally->low_objects += count;
}

void step_object(void) {
  struct cache *cache = choose_cache();
  if (!cache || choose(10) >= run.appetite || !has_room(1)) {
    if (ref.block_count) free_nth(choose(ref.block_count));
    return;
  }
  const struct quarry_request request = choose_request_for(cache);
  const struct call call = begin_call(request.flags);
  void *object = request.flags || request.below ? quarry_cache_alloc_with(cache->handle, &request)
                                                : quarry_cache_alloc(cache->handle);
  end_call(&call);
  note_objects(cache, request, &object, object != NULL, 1);
}

/* There is no reclaim, since the reference learns of the objects only once the call is over. */
void step_many_objects(void) {
  struct cache *cache = choose_cache();
  void *objects[256];
  const size_t wanted = 1 + choose((size_t)2 << choose(8));
  if (!cache) return;
  if (choose(10) >= run.appetite || !has_room(wanted)) {
    free_objects(cache, wanted);
    return;
  }
  struct quarry_request request = choose_request_for(cache);
  request.flags &= ~QUARRY_RECLAIM;
  struct call call = begin_call(request.flags);
  call.refills = wanted;
  ref.unknown = cache;
  const size_t count = quarry_cache_alloc_many(cache->handle, objects, wanted,
                                               request.flags || request.below ? &request : NULL);
  end_call(&call);
  ref.unknown = NULL;
  require(count <= wanted);
  note_objects(cache, request, objects, count, wanted);
}

void step_bad_cache_free(void) {
  const struct cache *cache = choose_cache();
  void *address = choose_address();
  const struct block *block = reference_block(&ref, address);
  const bool is_start = block && block->base == address;
  if (!cache || (is_start && block->cache == cache)) return;
  if (one_in(2))
    quarry_cache_free(cache->handle, address);
  else
    quarry_cache_free_many(cache->handle, &address, 1);
  if (!is_start) {
    expect_fault(address);
    return;
  }
  const struct quarry_fault *fault = &run.faults.last;
  require(run.faults.count-- == 1 && fault->why == QUARRY_WRONG_CACHE);
  require(fault->address == address && fault->block.base == address);
}
