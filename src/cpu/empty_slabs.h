/* Retiring a cache's empty slabs, where no destructor has to run. api/reap.h handles the others. */
#ifndef QR_EMPTY_SLABS_H
#define QR_EMPTY_SLABS_H

#include "stock.h"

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

/* For a slab that has no destructor to wait for. It goes under the class's lock, so that it is
 * always in its cache or in the pool. That is why it is wiped here, and not by
 * qr_end_objects, which may hold no lock. */
static size_t qr_retire_at_once(quarry_t *heap, struct qr_slab *slab) {
  if (heap->config.wipe) {
    size_t bytes = (size_t)slab->capacity * slab->cls->stride;
    qr_unpoison(slab->base, bytes);
    qr_zero((void *)slab->base, bytes);
  }
  return qr_slab_retire(&heap->pool, slab);
}

/* Gives the pool one such slab, of a reapable cache from *next on, and leaves there where the next
 * call starts. False if there is none. It needs every CPU's lock, which also keeps that list still.
 */
QR_COLD bool qr_retire_any_at_once(quarry_t *heap, quarry_cache_t **next) {
  quarry_cache_t *cache = *next;
  while (cache && (cache->destruct || !cache->empty)) cache = cache->next_reapable;
  if (!cache) return false;
  qr_lock_class(heap, &cache->cls);
  *next =
      cache->empty->next ? cache : cache->next_reapable; /* with its last slab, it is unlisted */
  qr_retire_at_once(heap, qr_unlist_empty(heap, cache));
  qr_unlock_class(&cache->cls);
  return true;
}

#endif
