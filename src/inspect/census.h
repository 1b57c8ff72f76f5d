/* The heap in numbers; they are exact at rest. Live memory is counted from the marks, free memory
 * from the pool's, the classes' and the magazines' counts, and overhead from the layout. None is
 * derived from the others, so a lost block shows in their sum. */
#ifndef QR_CENSUS_H
#define QR_CENSUS_H

#include "survey.h"

/* ---- One class ---- */

struct qr_class_census {
  size_t slabs, pages, blocks, stock, parked;
};

/* The caller holds the lock of CPU 0, and this takes each other CPU's in turn. */
static size_t qr_count_parked(quarry_t *heap, const struct qr_class *cls) {
  size_t parked = qr_parked(qr_magazine_of(heap, cls, 0));
  for (unsigned i = 1; i < heap->config.cpus; i++) {
    qr_lock_cpu(&heap->cpus[i]);
    parked += qr_parked(qr_magazine_of(heap, cls, i));
    qr_unlock_cpu(&heap->cpus[i]);
  }
  QR_IF_CHECKED(parked += *qr_quarantined(heap, cls);)
  return parked;
}

/* It needs the lock of CPU 0, which keeps a cache from being destroyed. */
QR_COLD void qr_count_class(quarry_t *heap, struct qr_class *cls, struct qr_class_census *census) {
  size_t parked = qr_load(&cls->pages, QR_RELAXED) ? qr_count_parked(heap, cls) : 0;
  census->slabs = qr_load(&cls->slabs, QR_RELAXED);
  census->pages = qr_load(&cls->pages, QR_RELAXED);
  census->blocks = qr_load(&cls->blocks, QR_RELAXED);
  /* In a running heap the counts are of different moments. They must still not go below 0. */
  census->stock = qr_min(qr_load(&cls->stock, QR_RELAXED), census->blocks);
  census->parked = qr_min(parked, census->blocks - census->stock);
}

/* Moves a serial number on to the next cache, starting from 0, and returns that cache or NULL. It
 * needs some CPU's lock, and the cache lasts while that is held. */
QR_COLD quarry_cache_t *qr_next_cache(quarry_t *heap, qr_word *serial) {
  qr_lock_pool(&heap->pool);
  quarry_cache_t *cache = qr_cache_after(heap, *serial);
  if (cache) *serial = qr_serial(cache);
  qr_unlock_pool(&heap->pool);
  return cache;
}

/* ---- Free memory ---- */

/* Free bytes outside the pool. */
struct qr_spare {
  size_t in_stock, parked;
};

QR_COLD void qr_add_spare(quarry_t *heap, struct qr_class *cls, struct qr_spare *spare) {
  struct qr_class_census census;
  qr_count_class(heap, cls, &census);
  spare->in_stock += census.stock * qr_block_size(cls);
  spare->parked += census.parked * qr_block_size(cls);
}

/* It takes the locks for one class at a time. */
QR_COLD void qr_count_spare(quarry_t *heap, struct qr_spare *spare) {
  spare->in_stock = spare->parked = 0;
  for (unsigned number = 1; number < QR_CLASSES; number++) {
    uintptr_t irq = qr_cpu_begin(heap);
    qr_add_spare(heap, &heap->classes[number], spare);
    qr_cpu_end(heap, irq);
  }
  qr_word serial = 0;
  for (bool more = true; more;) {
    uintptr_t irq = qr_cpu_begin(heap);
    quarry_cache_t *cache = qr_next_cache(heap, &serial);
    more = cache;
    if (cache) qr_add_spare(heap, &cache->cls, spare);
    QR_IF_CHECKED(if (!cache) spare->parked += heap->pool.shadow.quarantined_runs;)
    qr_cpu_end(heap, irq);
  }
}

static size_t qr_free_bytes(quarry_t *heap, const struct qr_spare *spare) {
  return qr_load(&heap->pool.free_pages, QR_RELAXED) * QR_PAGE + spare->in_stock + spare->parked;
}

/* The longest run that an ordinary request could have, if it needed no alignment. */
static size_t qr_longest_run_to_spare(struct qr_pool *pool) {
  size_t longest = 0;
  qr_pool_settle(pool);
  for (unsigned kind = 0; kind < QR_PAGE_SPAN_KINDS; kind++) {
    const struct qr_node *root = pool->sets[kind].treap.root;
    if (root) longest = qr_max(longest, root->longest);
  }
  return qr_min(longest, qr_sub_or_zero(pool->free_pages, pool->reserve));
}

QR_COLD size_t qr_largest_size(struct qr_pool *pool) {
  uintptr_t irq = qr_pool_begin(pool);
  size_t pages = qr_longest_run_to_spare(pool);
  /* A power of two would have to be aligned to itself. */
  if (pages && qr_is_power_of_two(pages)) {
    struct qr_want want;
    qr_want_init(&want, pool->reserve);
    want.align = qr_min(pages, QR_MOST_SELF_ALIGN / QR_PAGE);
    want.block_pages = pages;
    if (!qr_pool_find(pool, &want, pages).span) pages--;
  }
  qr_pool_end(pool, irq);
  return pages * QR_PAGE;
}

/* ---- The whole heap ---- */

enum { QR_RUN_LENGTHS = 12 }; /* the report's rows of free runs: from 4 KB, doubling, to 8 MiB */

struct qr_census {
  uint64_t total, overhead;
  size_t live_blocks, live_bytes;
  size_t large_blocks, large_pages; /* live, and of more than a page */
  size_t free_runs[QR_RUN_LENGTHS]; /* by log2 of their pages; the last takes all longer ones */
  uintptr_t run_first, run_stop;    /* the free run that is not yet counted */
};

static void qr_count_free_run(struct qr_census *census) {
  size_t pages = census->run_stop - census->run_first;
  if (pages) census->free_runs[qr_min(qr_highest_bit(pages), QR_RUN_LENGTHS - 1)]++;
}

static void qr_count_stretch(struct qr_census *census, const struct qr_span *span,
                             const struct qr_stretch *at) {
  size_t pages = at->stop - at->first;
  switch (at->use) {
  case QR_IN_SLAB: {
    size_t live = qr_live_in_slab(at);
    size_t size = qr_block_size(at->slab->cls);
    census->live_blocks += live;
    census->live_bytes += live * size;
    census->overhead += pages * QR_PAGE - (at->stop_block - at->first_block) * size;
    break;
  }
  case QR_IN_BLOCK:
    census->live_blocks++;
    census->live_bytes += pages * QR_PAGE;
    if (pages == 1) break;
    census->large_blocks++;
    census->large_pages += pages;
    break;
  case QR_IN_ARENA:
    census->overhead += pages * QR_PAGE;
    break;
  case QR_IN_POOL:
    /* A free run goes on from one slice into the next, but not from one span into the next. */
    if (at->first != census->run_stop || at->first == span->first) {
      qr_count_free_run(census);
      census->run_first = at->first;
    }
    census->run_stop = at->stop;
    break;
  case QR_IN_MAGAZINE:
    break; /* qr_count_spare has it */
  }
}

QR_COLD void qr_take_census(quarry_t *heap, struct qr_census *census) {
  struct qr_pool *pool = &heap->pool;
  struct qr_slice slice;
  struct qr_stretch at;
  qr_slice_init(&slice);
  qr_zero(census, sizeof *census);
  for (bool more = true; more;) {
    uintptr_t irq = qr_pool_begin(pool);
    more = qr_slice_next(pool, &slice);
    if (more) {
      QR_FOR_EACH_STRETCH (&slice, at) qr_count_stretch(census, slice.span, &at);
    } else {
      /* Whatever the host gave that is no page of the pool is bookkeeping. */
      census->total = pool->bytes;
      census->overhead += pool->bytes - (uint64_t)pool->pages * QR_PAGE;
    }
    qr_pool_end(pool, irq);
  }
  qr_count_free_run(census);
}

#endif
