/* Giving up the empty slabs of caches that have hooks. Such a cache keeps them, so that its objects
 * stay constructed, until memory is wanted. A slab that is on its way out is on no list, but still
 * counts as its cache's, so the cache cannot be destroyed under a destructor. */
#ifndef QR_REAP_H
#define QR_REAP_H

#include "../debug/layer.h"

/* Whether a cache's objects need anything done to them before their memory changes use. */
static bool qr_has_last_rites(const quarry_cache_t *cache) {
  return cache->destruct || cache->heap->config.wipe;
}

/* Destructs and wipes the objects of a slab that is on no list. No lock is held. */
QR_COLD void qr_end_objects(quarry_cache_t *cache, struct qr_slab *slab) {
  for (size_t i = 0; qr_has_last_rites(cache) && i < slab->capacity; i++) {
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

/* It needs the pool's lock. */
static void qr_make_unreapable(quarry_cache_t *cache) {
  quarry_cache_t *next = cache->next_reapable;
  if (!cache->back_reapable) return;
  if (next) next->back_reapable = cache->back_reapable;
  qr_store(cache->back_reapable, next, QR_RELAXED);
  cache->back_reapable = NULL;
}

/* Takes an empty slab off a cache's list, or returns NULL. It needs the class's lock. */
static struct qr_slab *qr_unlist_empty(quarry_t *heap, quarry_cache_t *cache) {
  struct qr_slab *slab = cache->empty;
  if (slab) qr_slab_unlink(slab);
  if (cache->empty) return slab;
  qr_lock_pool(&heap->pool);
  qr_make_unreapable(cache);
  qr_unlock_pool(&heap->pool);
  return slab;
}

/* Gives up a slab of the first reapable cache, if that still has one. Says how many pages the pool
 * has gained. */
static size_t qr_reap_first(quarry_t *heap) {
  struct qr_slab *slab = NULL;
  size_t pages = 0;
  uintptr_t irq = qr_cpu_begin(heap);
  qr_lock_pool(&heap->pool);
  quarry_cache_t *cache = heap->reapable;
  qr_unlock_pool(&heap->pool);
  if (cache) {
    qr_lock_class(heap, &cache->cls);
    slab = qr_unlist_empty(heap, cache);
    /* If it can, the slab goes at once, so that no drain finds it neither here nor there. */
    if (slab && !qr_has_last_rites(cache)) {
      pages = qr_slab_retire(&heap->pool, slab);
      slab = NULL;
    }
    qr_unlock_class(&cache->cls);
  }
  qr_cpu_end(heap, irq);
  return slab ? qr_give_up_slab(cache, &slab) : pages;
}

/* Gives up one empty slab of any cache that is not type-stable. Says how many pages the pool has
 * gained: 0 if there is none. No lock is held. */
QR_COLD size_t qr_reap(quarry_t *heap) {
  size_t pages = 0;
  while (!pages && qr_load(&heap->reapable, QR_RELAXED)) pages = qr_reap_first(heap);
  return pages;
}

#endif
