/* The steps of object caches. */
#include "run.h"

/* For each address at which a constructed object may start: the byte that it was left full of. */
static unsigned char left[MODEL_ARENA];

enum { MADE = 0x6b };

static void construct(void *context, void *object) {
  const struct cache *cache = context;
  require(!test_port.masked && !reference_block(&ref, object));
  memset(object, left[(char *)object - run.shape.arena] = MADE, cache->config.size);
}

static void quiesce(void *context) {
  require(((struct cache *)context)->handle && !test_port.masked);
}

void note_freed_object(const struct block *object) {
  left[object->base - run.shape.arena] = object->fill;
}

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
                                .construct = one_in(3) ? construct : NULL,
                                .quiesce = one_in(3) ? quiesce : NULL}};
  const enum quarry_status status = quarry_cache_create(ref.heap, &cache->handle, &cache->config);
  if (cache->config.size == 0 || cache->config.size > MIB)
    require(status == QUARRY_INVALID);
  else if (status == QUARRY_TOO_SMALL)
    reference_justify_null(&ref, REQUEST(.size = PAGE), NULL);
  else
    require(status == QUARRY_OK);
  require((status == QUARRY_OK) == (cache->handle != NULL));
  if (!cache->config.align) cache->config.align = 8;
  run.tally->caches += status == QUARRY_OK;
}

static void destroy(struct cache *cache) {
  require(quarry_cache_destroy(cache->handle) == (cache->live ? QUARRY_BUSY : QUARRY_OK));
  if (!cache->live) cache->handle = NULL;
}

void destroy_caches(void) {
  for (size_t i = 0; i < COUNT(ref.caches); i++)
    if (ref.caches[i].handle) destroy(&ref.caches[i]);
}

static void trim(const struct cache *cache) {
  const uint64_t before = quarry_cache_stat(cache->handle, QUARRY_BYTES_TOTAL);
  const size_t trimmed = quarry_cache_trim(cache->handle);
  require(quarry_cache_stat(cache->handle, QUARRY_BYTES_TOTAL) == before - trimmed);
  require(cache->live || trimmed == before);
}

static void free_objects(struct cache *cache, size_t most) {
  static void *objects[COUNT(ref.blocks)];
  size_t count = 0;
  for (size_t n = ref.block_count; n-- && count < most;)
    if (ref.blocks[n].cache == cache) objects[count++] = forget_nth(n).base;
  quarry_cache_free_many(cache->handle, objects, count);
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

static struct quarry_request request_for(const struct cache *cache, unsigned flags) {
  return (struct quarry_request){.size = cache->config.size,
                                 .align = cache->config.align,
                                 .flags = flags,
                                 .host = (uintptr_t)cache};
}

static void note_objects(struct cache *cache, unsigned flags, void **objects, size_t count,
                         size_t wanted) {
  const struct quarry_request request = request_for(cache, flags);
  if (!are_sound(flags) || (flags & QUARRY_ZERO && cache->config.construct)) {
    require(count == 0);
    return;
  }
  for (size_t i = 0; i < count; i++) {
    require(!cache->config.construct ||
            test_all_bytes(objects[i], request.size, left[(char *)objects[i] - run.shape.arena]));
    note_block(objects[i], &request, cache);
  }
  if (count < wanted) note_null(&request, cache);
  run.tally->objects += count;
}

void step_object(void) {
  struct cache *cache = choose_cache();
  if (!cache || choose(10) >= run.appetite || !has_room(1)) {
    if (ref.block_count) free_nth(choose(ref.block_count));
    return;
  }
  const struct quarry_request request = request_for(cache, choose_flags());
  void *object = request.flags ? quarry_cache_alloc_with(cache->handle, &request)
                               : quarry_cache_alloc(cache->handle);
  note_objects(cache, request.flags, &object, object != NULL, 1);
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
  const struct quarry_request request = request_for(cache, choose_flags() & ~QUARRY_RECLAIM);
  ref.unknown = cache;
  const size_t count =
      quarry_cache_alloc_many(cache->handle, objects, wanted, request.flags ? &request : NULL);
  ref.unknown = NULL;
  require(count <= wanted);
  note_objects(cache, request.flags, objects, count, wanted);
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
