/* Making, trimming and ending object caches. */
#ifndef QR_CACHES_H
#define QR_CACHES_H

#include "serve.h"

enum { QR_LARGEST_OBJECT = 1 << 20, QR_DEFAULT_OBJECT_ALIGN = 8 };

static size_t qr_cache_bytes(const quarry_t *heap) {
  return sizeof(quarry_cache_t) + heap->config.cpus * sizeof(struct qr_magazine);
}

static bool qr_is_valid_cache_config(const struct quarry_cache_config *config) {
  if (!config->size || config->size > QR_LARGEST_OBJECT) return false;
  if (config->align > QR_LARGEST_OBJECT || !qr_is_power_of_two(config->align)) return false;
  return config->construct || !config->destruct;
}

/* If no arena has space for a cache, the pages for one come as any block's do. */
static quarry_cache_t *qr_new_cache_record(quarry_t *heap) {
  struct qr_job job;
  size_t bytes = qr_cache_bytes(heap);
  qr_job_init(&job, heap, qr_arena_pages_for(bytes) * QR_PAGE, &qr_plain, NULL);
  size_t all = qr_load(&heap->cache_count, QR_RELAXED) * bytes;
  qr_need_record(&job.need, bytes, qr_min(all / QR_CACHE_ARENA_DIVISOR, QR_MOST_CACHE_ARENA));
  return qr_run_job(&job);
}

static void qr_cache_init(quarry_cache_t *cache, quarry_t *heap,
                          const struct quarry_cache_config *config) {
  size_t align = config->align ? config->align : QR_DEFAULT_OBJECT_ALIGN;
  qr_zero(cache, qr_cache_bytes(heap));
  cache->heap = heap;
  cache->size = qr_round_up(config->size, align);
  cache->below = config->below;
  cache->context = config->context;
  cache->construct = config->construct;
  cache->destruct = config->destruct;
  cache->quiesce = config->quiesce;
  for (size_t i = 0; config->name && i < sizeof cache->name - 1 && config->name[i]; i++)
    cache->name[i] = config->name[i];

  struct qr_class *cls = &cache->cls;
  qr_class_init(cls, 0, qr_layer_stride(cache, align), align, qr_granule_pages(heap));
  cls->first_mark = config->construct ? QR_RAW : QR_FREE;
  cls->has_hooks = config->construct || config->quiesce;
  cache->reciprocal = qr_fast_reciprocal(heap, cls);
  for (unsigned i = 0; i < heap->config.cpus; i++)
    qr_magazine_init(&cache->magazines[i], cls, i, (uint32_t)cache->reciprocal);
  cache->checksum = qr_cache_checksum(cache);
}

QR_RARE enum quarry_status quarry_cache_create(quarry_t *heap, quarry_cache_t **cache,
                                               const struct quarry_cache_config *config) {
  if (!heap || !cache || !config || !qr_is_valid_cache_config(config)) return QUARRY_INVALID;
  quarry_cache_t *made = qr_new_cache_record(heap);
  if (!made) return QUARRY_TOO_SMALL;
  qr_cache_init(made, heap, config);

  uintptr_t irq = qr_pool_begin(&heap->pool);
  heap->last_serial++;
  made->node.first = made->node.last = heap->last_serial;
  qr_treap_insert(&heap->caches, &made->node);
  qr_add(&heap->cache_count, 1);
  if (made->destruct) qr_add(&heap->destructors, 1);
  qr_pool_end(&heap->pool, irq);
  *cache = made;
  return QUARRY_OK;
}

/* Takes all of a cache's empty slabs out of use at once. They stay linked to each other. */
static struct qr_slab *qr_unlist_all_empty(quarry_cache_t *cache) {
  uintptr_t irq = qr_cpu_begin(cache->heap);
  qr_lock_class(cache->heap, &cache->cls);
  struct qr_slab *slabs = cache->empty;
  cache->empty = NULL;
  if (slabs) slabs->back = NULL;
  qr_unlock_class(&cache->cls);
  qr_cpu_end(cache->heap, irq);
  return slabs;
}

/* Gives up a type-stable cache's empty slabs, all after one call of quiesce. Says how many pages.
 */
static size_t qr_quiesce_and_give_up(quarry_cache_t *cache) {
  size_t pages = 0;
  struct qr_slab *slabs = qr_unlist_all_empty(cache);
  if (slabs) cache->quiesce(cache->context);
  while (slabs) {
    pages += slabs->pages;
    qr_give_up_slab(cache, &slabs);
  }
  return pages;
}

/* Any other cache's go one at a time, so that an allocation can still find the rest. */
static size_t qr_give_up_one_by_one(quarry_cache_t *cache) {
  struct qr_harvest harvest;
  qr_harvest_init(&harvest);
  for (size_t left = qr_load(&cache->cls.slabs, QR_RELAXED); left; left--)
    if (!qr_reap_cache(cache->heap, cache, &harvest)) break;
  return harvest.from_caches;
}

QR_RARE size_t quarry_cache_trim(quarry_cache_t *cache) {
  size_t pages = qr_layer_drain(cache->heap, &cache->cls);
  if (cache->quiesce)
    pages += qr_quiesce_and_give_up(cache);
  else if (cache->construct)
    pages += qr_give_up_one_by_one(cache);
  return pages * QR_PAGE;
}

/* It needs every CPU's lock. The cache has no object, so no call can be using its magazines. */
static void qr_cache_end(quarry_t *heap, quarry_cache_t *cache) {
  qr_lock_class(heap, &cache->cls);
  for (unsigned i = 0; i < heap->config.cpus; i++)
    if (cache->magazines[i].capacity) qr_room_vacate(&heap->cpus[i], &cache->magazines[i]);
  qr_unlock_class(&cache->cls);
  QR_IF_CHECKED(heap->pool.gate.latest[QR_CLASS_LEVEL] = NULL;) /* that lock goes with the cache */

  qr_lock_pool(&heap->pool);
  qr_make_unreapable(cache);
  qr_treap_remove(&heap->caches, &cache->node);
  qr_subtract(&heap->cache_count, 1);
  if (cache->destruct) qr_subtract(&heap->destructors, 1);
  qr_record_give(&heap->pool, cache, qr_cache_bytes(heap));
  qr_unlock_pool(&heap->pool);
}

QR_RARE enum quarry_status quarry_cache_destroy(quarry_cache_t *cache) {
  quarry_t *heap = cache->heap;
  quarry_cache_trim(cache);
  uintptr_t irq = qr_all_begin(heap);
  bool is_busy = cache->cls.pages != 0;
  if (!is_busy) qr_cache_end(heap, cache);
  qr_all_end(heap, irq);
  return is_busy ? QUARRY_BUSY : QUARRY_OK;
}

QR_RARE uint64_t quarry_cache_stat(quarry_cache_t *cache, enum quarry_metric metric) {
  quarry_t *heap = cache->heap;
  struct qr_class_census census;
  uintptr_t irq = qr_cpu_begin(heap);
  qr_count_class(heap, &cache->cls, &census);
  qr_lock_pool(&heap->pool);
  size_t failures = cache->failures;
  qr_unlock_pool(&heap->pool);
  qr_cpu_end(heap, irq);

  size_t free_objects = census.stock + census.parked;
  switch (metric) {
  case QUARRY_BYTES_TOTAL:
    return census.pages * QR_PAGE;
  case QUARRY_BYTES_LIVE:
    return (census.blocks - free_objects) * cache->size;
  case QUARRY_BYTES_FREE:
    return free_objects * cache->size;
  case QUARRY_BYTES_OVERHEAD:
    return qr_sub_or_zero(census.pages * QR_PAGE, census.blocks * cache->size);
  case QUARRY_BLOCKS_LIVE:
    return census.blocks - free_objects;
  case QUARRY_FAILED_ALLOCS:
    return failures;
  default:
    return 0;
  }
}

#endif
