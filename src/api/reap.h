/* Giving up the empty slabs of caches that have hooks. Such a cache holds on to them, so that its
 * objects stay constructed, until memory is wanted. A slab that is on its way out is on no list,
 * but still counts as its cache's, so the cache cannot be destroyed under a destructor. */
#ifndef QR_REAP_H
#define QR_REAP_H

#include "layer.h"

/* Destructs and wipes the objects of a slab that is on no list. No lock is held. */
QR_COLD void qr_end_objects(quarry_cache_t *cache, struct qr_slab *slab) {
  if (!cache->destruct && !cache->heap->config.wipe) return;
  for (size_t i = 0; i < slab->capacity; i++) {
    bool is_constructed = qr_load(&slab->marks[i], QR_RELAXED) != QR_RAW;
    void *object = qr_layer_end_object(cache, slab->base + i * cache->cls.stride, &slab->marks[i]);
    if (is_constructed && cache->destruct) cache->destruct(cache->context, object);
    if (cache->heap->config.wipe) qr_zero(object, cache->size);
  }
}

/* Gives up the first of some slabs that are linked only to each other, and moves *slabs on to the
 * next. Says how many pages the pool has gained. No lock is held. */
QR_COLD size_t qr_give_up_slab(quarry_cache_t *cache, struct qr_slab **slabs) {
  quarry_t *heap = cache->heap;
  struct qr_slab *slab = *slabs;
  qr_end_objects(cache, slab);
  uintptr_t irq = qr_cpu_begin(heap);
  qr_lock_class(heap, &cache->cls);
  *slabs = slab->next;
  if (slab->next) slab->next->back = NULL;
  slab->next = NULL;
  size_t pages = qr_slab_retire(&heap->pool, slab);
  qr_unlock_class(&cache->cls);
  qr_cpu_end(heap, irq);
  return pages;
}

/* In pages. The pool gains more than the cache loses if an arena goes with the slab's header. */
struct qr_harvest {
  size_t from_caches, to_pool;
  size_t largest_heap; /* since the harvest began; one that borrows shrinks as its pieces go back */
};

static void qr_harvest_init(struct qr_harvest *harvest) {
  harvest->from_caches = harvest->to_pool = harvest->largest_heap = 0;
}

/* Gives up one empty slab of a cache that is not type-stable, and adds it to a harvest. NULL stands
 * for the first reapable cache. False if that cache has none. No lock is held. */
QR_COLD bool qr_reap_cache(quarry_t *heap, quarry_cache_t *cache, struct qr_harvest *harvest) {
  struct qr_slab *slab = NULL;
  bool has_destructor = false;
  uintptr_t irq = qr_cpu_begin(heap);
  qr_lock_pool(&heap->pool);
  if (!cache) cache = heap->reapable;
  qr_unlock_pool(&heap->pool);
  if (cache) {
    has_destructor = cache->destruct != NULL;
    qr_lock_class(heap, &cache->cls);
    slab = qr_unlist_empty(heap, cache);
    if (slab) harvest->from_caches += slab->pages;
    if (slab && !has_destructor) harvest->to_pool += qr_retire_at_once(heap, slab);
    qr_unlock_class(&cache->cls);
  }
  qr_cpu_end(heap, irq);
  if (!slab) return false;
  if (has_destructor) harvest->to_pool += qr_give_up_slab(cache, &slab);
  return true;
}

/* Gives up one empty slab of any cache. Other CPUs may go on emptying slabs, so this also gives
 * false once the harvest is as large as the whole heap. */
QR_COLD bool qr_reap(quarry_t *heap, struct qr_harvest *harvest) {
  harvest->largest_heap = qr_max(harvest->largest_heap, qr_load(&heap->pool.pages, QR_RELAXED));
  if (harvest->from_caches > harvest->largest_heap) return false;
  while (qr_load(&heap->reapable, QR_RELAXED))
    if (qr_reap_cache(heap, NULL, harvest)) return true;
  return false;
}

/* What a destructor frees is parked, and may empty a slab that has a destructor too. No such chain
 * is longer than the number of those caches. So this many drains, each followed by reaping, find
 * all that was free at the start. */
static size_t qr_drains_to_find_all(quarry_t *heap) {
  return qr_load(&heap->destructors, QR_RELAXED) + 1;
}

#endif
