/* The whole pages that a CPU keeps, so that it seldom needs the pool's lock: empty slabs, and a few
 * freed runs of up to 32 KB. Everything here needs the cache's guard. */
#ifndef QR_SPARE_H
#define QR_SPARE_H

#include "home.h"
#include "pool.h"

static inline void qr_spare_push(struct qr_cache *cache, struct qr_slab *slab) {
  slab->next = cache->spares;
  cache->spares = slab;
  qr_add(&cache->spare_count, 1);
}

static inline struct qr_slab *qr_spare_pop(struct qr_cache *cache) {
  struct qr_slab *slab = cache->spares;
  cache->spares = slab->next;
  qr_add(&cache->spare_count, -(qr_word)1);
  return slab;
}

/* The batch grows by one with every fourth fetch, so that what a CPU takes ahead is small beside
 * what it has used. It shrinks to one slab as the pool runs low. */
static inline size_t qr_next_batch(struct qr_cache *cache) {
  quarry_t *heap = cache->heap;
  size_t share = (heap->pages - heap->held) / (4 * QR_SLAB_PAGES) / heap->config.cpus;
  if (cache->fetches < 4 * QR_MAX_SPARES) cache->fetches++;
  return qr_max(qr_min((cache->fetches + 3) / 4, share), 1);
}

/* Fetches a batch of slabs for a cache that has none, the highest first in the list. */
QR_OUTLINE void qr_spares_fetch(struct qr_cache *cache) {
  quarry_t *heap = cache->heap;
  struct qr_slab **tail = &cache->spares;
  qr_lock_pool(heap);
  for (size_t left = qr_next_batch(cache), count;
       left && (count = qr_pool_take_slabs(heap, left));) {
    left -= count;
    cache->stand_ins = 0;
    qr_add(&cache->spare_count, count);
    while (count--) {
      uintptr_t page = heap->ceiling + count * QR_SLAB_PAGES;
      qr_run_set(heap->ceiling_region, page, QR_RUN_HELD, QR_SLAB_PAGES);
      *tail = qr_header(heap->ceiling_region, page);
      tail = &(*tail)->next;
    }
  }
  *tail = NULL;
  qr_unlock_pool(heap);
}

/* Gives all but the newest spare slabs back to the pool. */
QR_OUTLINE void qr_spares_return(struct qr_cache *cache, size_t keep) {
  if (cache->spare_count <= keep) return;
  struct qr_slab **rest = &cache->spares;
  qr_store(&cache->spare_count, keep, QR_RELAXED);
  while (keep--) rest = &(*rest)->next;
  struct qr_region *region = NULL;
  qr_lock_pool(cache->heap);
  for (struct qr_slab *slab = *rest; slab; slab = slab->next) {
    if (!region || !qr_spans(region, (uintptr_t)slab))
      region = qr_region_of(cache->heap, (uintptr_t)slab);
    qr_pool_give(cache->heap, region, qr_header_page(region, slab), QR_SLAB_PAGES);
  }
  qr_unlock_pool(cache->heap);
  *rest = NULL;
  cache->fetches = 0;
}

/* For whoever has made spares. */
static inline void qr_spares_limit(struct qr_cache *cache) {
  if (cache->spare_count > QR_MAX_SPARES) qr_spares_return(cache, QR_KEPT_SPARES);
}

QR_OUTLINE void qr_runs_return(struct qr_cache *cache) {
  if (!cache->run_count) return;
  qr_lock_pool(cache->heap);
  while (cache->run_count) {
    struct qr_run *run = &cache->runs[--cache->run_count];
    qr_pool_give(cache->heap, qr_region_at(cache, run->page), run->page, run->pages);
  }
  qr_unlock_pool(cache->heap);
  cache->run_pages = 0;
}

QR_INLINE void qr_run_park(struct qr_cache *cache, struct qr_region *region, uintptr_t page,
                           size_t pages) {
  qr_run_set(region, page, QR_RUN_HELD, pages);
  cache->runs[cache->run_count].page = page;
  cache->runs[cache->run_count++].pages = pages;
  cache->run_pages += (unsigned)pages;
}

/* Frees a live run: into the cache if it is short, else into the pool. Low memory goes there too,
 * or the next plain request would get it. */
static inline void qr_run_free(struct qr_cache *cache, struct qr_region *region, uintptr_t page,
                               size_t pages) {
  if (pages > QR_SLAB_PAGES || page < qr_load(&cache->heap->scarce_end, QR_RELAXED)) {
    qr_lock_pool(cache->heap);
    qr_pool_give(cache->heap, region, page, pages);
    qr_unlock_pool(cache->heap);
    return;
  }
  if (cache->run_count == QR_MAX_RUNS || cache->run_pages + pages > QR_MAX_RUN_PAGES)
    qr_runs_return(cache);
  qr_run_park(cache, region, page, pages);
}

static inline uintptr_t qr_run_reuse(struct qr_cache *cache, const struct qr_want *want) {
  for (unsigned i = cache->run_count; i--;) {
    struct qr_run *run = &cache->runs[i];
    uintptr_t page = run->page;
    if (run->pages != want->pages || !qr_fit(want, page, page + run->pages)) continue;
    cache->run_pages -= (unsigned)run->pages;
    run->page = cache->runs[--cache->run_count].page;
    run->pages = cache->runs[cache->run_count].pages;
    qr_run_set(qr_region_at(cache, page), page, QR_RUN_LIVE, want->pages);
    return page;
  }
  return 0;
}

/* Needs the pool's lock. A limit above the whole heap asks for nothing scarce. */
static inline void qr_note_scarcity(quarry_t *heap, const struct qr_want *want, uintptr_t page) {
  if (want->limit < heap->regions[qr_region_count(heap) - 1]->end_page && page >= heap->scarce_end)
    qr_store(&heap->scarce_end, page + want->pages, QR_RELAXED);
}

/* Whoever takes a lone page soon wants more, so a cache with no runs parks the free pages right
 * under it. Returns how many: the caller takes them from the pool, whose lock it holds. */
QR_OUTLINE size_t qr_park_neighbours(struct qr_cache *cache, struct qr_region *region,
                                     const struct qr_want *want, uintptr_t end) {
  if (want->pages > 1 || want->align > 1 || want->limit != QR_NO_LIMIT || cache->run_count)
    return 0;
  uintptr_t page = end;
  while (end - page < QR_SLAB_PAGES - 1 && page > cache->heap->scarce_end &&
         qr_pool_has(region, page - 1, 1))
    page--;
  for (; page < end; page++) qr_run_park(cache, region, page, 1);
  return cache->run_count;
}

/* A live run from the cache or the pool, or NULL. */
QR_OUTLINE void *qr_run_alloc(struct qr_cache *cache, const struct qr_want *want) {
  uintptr_t page = qr_run_reuse(cache, want);
  if (page) return (void *)qr_address_of(page);
  struct qr_region *region;
  qr_lock_pool(cache->heap);
  if ((page = qr_pool_find(cache->heap, want, &region))) {
    size_t parked = qr_park_neighbours(cache, region, want, page);
    qr_pool_take(cache->heap, region, page - parked, parked + want->pages);
    qr_run_mark_live(region, page, want->pages);
    qr_note_scarcity(cache->heap, want, page);
  }
  qr_unlock_pool(cache->heap);
  return (void *)qr_address_of(page);
}

#endif
