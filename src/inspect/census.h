/* The heap in numbers; they are exact at rest. Live memory is counted from the marks, free memory
 * from the pool's, the classes' and the magazines' counts, and overhead from the layout. None is
 * derived from the others, so a lost block shows in their sum. */
#ifndef QR_CENSUS_H
#define QR_CENSUS_H

#include "survey.h"

struct qr_class_census {
  size_t slabs, pages, blocks, stock, parked;
};

/* It needs the lock of CPU 0, which keeps a cache from being destroyed. */
QR_COLD void qr_count_class(quarry_t *heap, struct qr_class *cls, struct qr_class_census *census) {
  census->parked = 0;
  QR_IF_CHECKED(census->parked = *qr_quarantined(cls);)
  for (unsigned i = 0; qr_load(&cls->pages, QR_RELAXED) && i < heap->config.cpus; i++) {
    if (i) qr_lock_cpu(&heap->cpus[i], i);
    census->parked += qr_parked(qr_magazine_of(heap, cls, i));
    if (i) qr_let_go(&heap->cpus[i]);
  }
  census->slabs = qr_load(&cls->slabs, QR_RELAXED);
  census->pages = qr_load(&cls->pages, QR_RELAXED);
  census->blocks = qr_load(&cls->blocks, QR_RELAXED);
  census->stock = qr_min(qr_load(&cls->stock, QR_RELAXED), census->blocks);
  census->parked = qr_min(census->parked, census->blocks - census->stock);
}

/* Free bytes outside the pool. */
struct qr_spare {
  size_t in_stock, parked;
};

/* The oldest cache that is newer than a serial number. It needs a lock. */
QR_COLD quarry_cache_t *qr_cache_after(quarry_t *heap, qr_word serial) {
  quarry_cache_t *after = NULL, *cache = qr_load(&heap->caches, QR_ACQUIRE);
  for (; cache && cache->serial > serial; cache = qr_load(&cache->next, QR_ACQUIRE)) after = cache;
  return after;
}

/* It takes the locks for one class at a time. */
QR_COLD struct qr_spare qr_count_spare(quarry_t *heap) {
  struct qr_spare spare;
  spare.in_stock = 0, spare.parked = 0;
  struct qr_class_census census;
  for (qr_word number = 1, serial = 0;; number++) {
    uintptr_t irq = qr_cpu_begin(heap->cpus);
    struct qr_class *cls =
        number < QR_CLASSES ? &heap->classes[number] : (void *)qr_cache_after(heap, serial);
    if (cls) {
      if (!cls->number) serial = qr_cache_of(cls)->serial;
      qr_count_class(heap, cls, &census);
      spare.in_stock += census.stock * qr_block_size(cls);
      spare.parked += census.parked * qr_block_size(cls);
    }
    QR_IF_CHECKED(if (!cls) spare.parked += heap->pool.shadow.quarantined_runs;)
    qr_cpu_end(heap->cpus, irq);
    if (!cls) return spare;
  }
}

static inline size_t qr_free_bytes(quarry_t *heap, struct qr_spare spare) {
  return qr_load(&heap->pool.free_pages, QR_RELAXED) * QR_PAGE + spare.in_stock + spare.parked;
}

/* A power of two of pages would have to be aligned to itself. */
QR_COLD size_t qr_largest_size(struct qr_pool *pool) {
  uintptr_t irq = qr_pool_begin(pool);
  size_t pages = qr_pool_longest(pool);
  size_t align = qr_min(pages, QR_MAX_SELF_ALIGN / QR_PAGE);
  if (pages && qr_is_power_of_two(pages) && !qr_pool_find(pool, pages, align, QR_NO_LIMIT).span)
    pages--;
  qr_pool_end(pool, irq);
  return pages * QR_PAGE;
}

enum { QR_RUN_ORDERS = 12 };

struct qr_census {
  uint64_t total, overhead;
  size_t live_blocks, live_bytes;
  size_t large_blocks, large_pages; /* live, and of more than a page */
  size_t free_runs[QR_RUN_ORDERS];  /* by log2 of their pages; the last takes all longer ones */
  uintptr_t run_first, run_stop;    /* the free run that is not yet counted */
};

QR_COLD void qr_count_free_run(struct qr_census *census) {
  size_t pages = census->run_stop - census->run_first;
  if (pages) census->free_runs[qr_min(qr_highest_bit(pages), QR_RUN_ORDERS - 1)]++;
}

static inline void qr_count_stretch(struct qr_census *census, const struct qr_span *span,
                                    const struct qr_stretch *at) {
  size_t pages = at->stop - at->first;
  if (at->use == QR_IN_SLAB) {
    size_t live = qr_slab_live(at->slab), size = qr_block_size(at->slab->cls);
    census->live_blocks += live, census->live_bytes += live * size;
    census->overhead += pages * QR_PAGE - at->slab->capacity * size;
  } else if (at->use == QR_IN_BLOCK) {
    census->live_blocks++, census->live_bytes += pages * QR_PAGE;
    if (pages > 1) census->large_blocks++, census->large_pages += pages;
  } else if (at->use == QR_IN_ARENA) {
    census->overhead += pages * QR_PAGE;
  } else if (at->use == QR_IN_POOL) {
    if (at->first != census->run_stop || at->first == span->first)
      qr_count_free_run(census), census->run_first = at->first;
    census->run_stop = at->stop;
  }
}

QR_COLD void qr_take_census(quarry_t *heap, struct qr_census *census) {
  struct qr_slice slice;
  slice.span = NULL, slice.page = 0, slice.stop = 0;
  struct qr_stretch at;
  qr_zero(census, sizeof *census);
  for (bool more = true; more;) {
    uintptr_t irq = qr_pool_begin(&heap->pool);
    if ((more = qr_slice_next(&heap->pool, &slice))) {
      QR_FOR_EACH_STRETCH (&slice, at) qr_count_stretch(census, slice.span, &at);
    } else {
      census->total = heap->pool.bytes;
      census->overhead += census->total - (uint64_t)heap->pool.pages * QR_PAGE;
    }
    qr_pool_end(&heap->pool, irq);
  }
  qr_count_free_run(census);
}

#endif
