/* Making, trimming and ending object caches. */
#ifndef QR_CACHES_H
#define QR_CACHES_H

#include "serve.h"

enum { QR_MAX_OBJECT = 1 << 20 };

static inline size_t qr_cache_bytes(const quarry_t *heap) {
  return sizeof(quarry_cache_t) + heap->config.cpus * sizeof(struct qr_magazine);
}

/* A record for a cache. If no arena has room, the pages for its arena come as any block's do. */
QR_COLD quarry_cache_t *qr_cache_record(quarry_t *heap) {
  struct qr_pool *pool = &heap->pool;
  size_t pages = qr_loan_pages(qr_cache_bytes(heap));
  struct qr_order order = {NULL, pages, 1, QR_NO_LIMIT, 0, pages * QR_PAGE};
  struct qr_place run;
  run.span = NULL, run.unit = 0;
  for (;;) {
    uintptr_t irq = qr_cpu_begin(heap->cpus);
    qr_lock_pool(pool);
    if (run.span && qr_has_room(&pool->loans, qr_cache_bytes(heap))) {
      qr_pool_give_run(pool, run.span, run.unit, pages); /* room has appeared meanwhile */
    } else if (run.span) {
      qr_run_record(run.span, run.unit, pages, pages, QR_KIND_ARENA);
      qr_loan_open(pool, run, pages);
    }
    quarry_cache_t *cache = qr_arena_take(&pool->loans, qr_cache_bytes(heap));
    qr_unlock_pool(pool);
    qr_cpu_end(heap->cpus, irq);
    uintptr_t base = cache ? 0 : qr_attempt_apart(heap, &order, &qr_plain).block;
    if (!base) return cache;
    run.span = qr_span_of(pool, base), run.unit = qr_page_of(base);
  }
}

QR_FOR_SIZE enum quarry_status quarry_cache_create(quarry_t *heap, quarry_cache_t **cache,
                                                   const struct quarry_cache_config *config) {
  if (!heap || !cache || !config || config->size - 1 >= QR_MAX_OBJECT ||
      config->align > QR_MAX_OBJECT || !qr_is_power_of_two(config->align))
    return QUARRY_INVALID;
  size_t align = config->align ? config->align : 8;
  quarry_cache_t *made = qr_cache_record(heap);
  if (!made) return QUARRY_TOO_SMALL;
  qr_zero(made, qr_cache_bytes(heap));
  made->heap = heap, made->size = qr_round_up(config->size, align);
  made->context = config->context;
  made->construct = config->construct, made->quiesce = config->quiesce;
  for (size_t i = 0; config->name && i < sizeof made->name - 1 && config->name[i]; i++)
    made->name[i] = config->name[i];
  qr_class_init(&made->cls, 0, qr_layer_stride(made, align), align);
  made->reciprocal = qr_reciprocal(&made->cls);
  made->cls.first_mark = config->construct ? QR_RAW : QR_FREE;
  made->cls.type_stable = config->quiesce != NULL;
  for (unsigned i = 0; i < heap->config.cpus; i++)
    qr_magazine_init(&made->magazines[i], &made->cls);

  uintptr_t irq = qr_pool_begin(&heap->pool);
  made->serial = ++heap->last_serial;
  made->seal = qr_cache_seal(made);
  made->next = heap->caches;
  qr_store(&heap->caches, made, QR_RELEASE);
  qr_pool_end(&heap->pool, irq);
  *cache = made;
  return QUARRY_OK;
}

/* Slabs that wait for the hook are on no list, but still the cache's, so it cannot be destroyed. */
QR_FOR_SIZE size_t quarry_cache_trim(quarry_cache_t *cache) {
  quarry_t *heap = cache->heap;
  size_t pages = qr_layer_trim(heap, &cache->cls);
  if (!cache->quiesce) return pages * QR_PAGE;
  uintptr_t irq = qr_cpu_begin(heap->cpus);
  qr_lock_class(&cache->cls);
  struct qr_slab *slab = cache->empty, *next;
  cache->empty = NULL;
  if (slab) slab->back = NULL;
  qr_unlock_class(&cache->cls);
  qr_cpu_end(heap->cpus, irq);
  if (slab) cache->quiesce(cache->context);
  for (; slab; slab = next) {
    irq = qr_cpu_begin(heap->cpus);
    qr_lock_class(&cache->cls);
    next = slab->next, slab->next = NULL, pages += slab->pages;
    if (next) next->back = NULL;
    qr_add(&cache->cls.stock, -(size_t)slab->capacity);
    qr_unlock_class(&cache->cls);
    qr_slabs_retire(&heap->pool, slab);
    qr_cpu_end(heap->cpus, irq);
  }
  return pages * QR_PAGE;
}

QR_FOR_SIZE enum quarry_status quarry_cache_destroy(quarry_cache_t *cache) {
  quarry_t *heap = cache->heap;
  quarry_cache_trim(cache);
  uintptr_t irq = qr_all_begin(heap);
  qr_lock_pool(&heap->pool);
  bool busy = cache->cls.pages;
  if (!busy) {
    quarry_cache_t **link = &heap->caches;
    while (*link != cache) link = &(*link)->next;
    *link = cache->next;
    for (unsigned i = 0; i < heap->config.cpus; i++) {
      struct qr_magazine *magazine = &cache->magazines[i];
      if (magazine->room)
        qr_record_give(&heap->pool, qr_outbox(magazine), qr_record_size(magazine->room));
    }
    qr_record_give(&heap->pool, cache, qr_cache_bytes(heap));
  }
  qr_unlock_pool(&heap->pool);
  qr_all_end(heap, irq);
  return busy ? QUARRY_BUSY : QUARRY_OK;
}

QR_FOR_SIZE uint64_t quarry_cache_stat(quarry_cache_t *cache, enum quarry_metric metric) {
  quarry_t *heap = cache->heap;
  struct qr_class_census census;
  uintptr_t irq = qr_cpu_begin(heap->cpus);
  qr_count_class(heap, &cache->cls, &census);
  qr_lock_pool(&heap->pool);
  size_t failures = cache->failures, spare = census.stock + census.parked;
  qr_unlock_pool(&heap->pool);
  qr_cpu_end(heap->cpus, irq);
  switch (metric) {
  case QUARRY_BYTES_TOTAL:
    return census.pages * QR_PAGE;
  case QUARRY_BYTES_LIVE:
    return (census.blocks - spare) * cache->size;
  case QUARRY_BYTES_FREE:
    return spare * cache->size;
  case QUARRY_BYTES_OVERHEAD:
    return census.pages * QR_PAGE - qr_min(census.blocks * cache->size, census.pages * QR_PAGE);
  case QUARRY_BLOCKS_LIVE:
    return census.blocks - spare;
  case QUARRY_FAILED_ALLOCS:
    return failures;
  default:
    return 0;
  }
}

#endif
