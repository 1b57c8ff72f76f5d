/* The calls of inspect.h. */
#ifndef QR_INSPECTOR_H
#define QR_INSPECTOR_H

#include "inspect.h"
#include "survey.h"

static unsigned qr_cached_by(quarry_t *heap, const struct qr_span *span) {
  for (unsigned cpu = 0; cpu < heap->config.cpus; cpu++) {
    struct qr_cache *cache = &heap->caches[cpu];
    for (struct qr_slab *slab = cache->spares; slab; slab = slab->next)
      if (slab == span->slab) return cpu;
    for (unsigned i = 0; i < cache->run_count; i++)
      if (cache->runs[i].page == span->page) return cpu;
  }
  return 0;
}

static void qr_extent_of(quarry_t *heap, const struct qr_span *span, struct qr_extent *extent) {
  qr_zero(extent, sizeof *extent);
  extent->base = qr_address_of(span->page);
  extent->size = span->pages * QR_PAGE;
  extent->kind = span->kind == QR_SPAN_FREE ? QR_EXTENT_FREE : QR_EXTENT_LARGE;
  if (span->kind == QR_SPAN_CACHED) {
    extent->kind = QR_EXTENT_CACHED;
    extent->cpu = qr_cached_by(heap, span);
  } else if (span->kind == QR_SPAN_SLAB) {
    extent->kind = QR_EXTENT_SLAB;
    extent->block_size = (size_t)1 << span->slab->shift;
    extent->capacity = (unsigned)qr_slab_capacity(span->slab->shift);
    extent->live = (unsigned)qr_span_live_blocks(span);
    extent->cpu = qr_owner(span->slab->state)->cpu;
  }
}

void qr_inspect_extents(quarry_t *heap,
                        void (*visit)(void *context, const struct qr_extent *extent),
                        void *context) {
  struct qr_span span;
  struct qr_extent extent;
  QR_FOR_EACH_SPAN (heap, span) {
    qr_extent_of(heap, &span, &extent);
    visit(context, &extent);
    if (span.page + span.pages != span.region->end_page) continue;
    qr_zero(&extent, sizeof extent);
    extent.kind = QR_EXTENT_BOOKKEEPING;
    extent.base = qr_address_of(span.region->end_page);
    extent.size = span.region->last_byte - extent.base + 1;
    visit(context, &extent);
  }
}

void qr_inspect_counters(quarry_t *heap, struct qr_counters *counters) {
  qr_zero(counters, sizeof *counters);
  counters->pool_acquisitions = qr_acquisitions(&heap->pool);
  counters->pool_spins = qr_load(&heap->pool.spins, QR_RELAXED);
  counters->held = qr_load(&heap->held, QR_RELAXED) * QR_PAGE;
  counters->peak_held = qr_load(&heap->peak_held, QR_RELAXED) * QR_PAGE;
  for (struct qr_cache *cache = heap->caches; cache < heap->caches + heap->config.cpus; cache++) {
    counters->cache_acquisitions += qr_acquisitions(&cache->lock);
    counters->cache_spins += qr_load(&cache->lock.spins, QR_RELAXED);
    counters->refills += qr_load(&cache->refills, QR_RELAXED);
    counters->steals += qr_load(&cache->steals, QR_RELAXED);
    counters->remote_frees += qr_load(&cache->remote_frees, QR_RELAXED);
  }
}

#endif
