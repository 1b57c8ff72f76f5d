/* The calls of inspect.h. */
#ifndef QR_INSPECTOR_H
#define QR_INSPECTOR_H

#include "../inspect.h"
#include "survey.h"

/* The CPU whose stack has a page or a short run. */
static unsigned qr_parked_by(quarry_t *heap, const struct qr_stretch *at) {
  const struct qr_class *cls = &heap->classes[qr_class_for_pages(at->stop - at->first)];
  for (unsigned cpu = 0; cpu < heap->config.cpus; cpu++) {
    const struct qr_magazine *magazine = qr_magazine_of(heap, cls, cpu);
    for (size_t i = magazine->stolen; i < qr_stack_end(magazine); i++)
      if (qr_stack(magazine)[i].block == qr_address_of(at->first)) return cpu;
  }
  return 0; /* it is in the quarantine */
}

static void qr_extent_of(quarry_t *heap, const struct qr_stretch *at, struct qr_extent *extent) {
  static const enum qr_extent_kind kinds[] = {[QR_IN_POOL] = QR_EXTENT_FREE,
                                              [QR_IN_SLAB] = QR_EXTENT_SLAB,
                                              [QR_IN_BLOCK] = QR_EXTENT_LARGE,
                                              [QR_IN_MAGAZINE] = QR_EXTENT_CACHED,
                                              [QR_IN_ARENA] = QR_EXTENT_BOOKKEEPING};
  qr_zero(extent, sizeof *extent);
  extent->kind = kinds[at->use];
  extent->base = qr_address_of(at->first);
  extent->size = qr_address_of(at->stop - at->first);
  if (at->use == QR_IN_MAGAZINE && at->stop - at->first <= QR_SHORT_PAGES)
    extent->cpu = qr_parked_by(heap, at);
  if (!at->slab) return;
  if (at->first_block == at->stop_block) {
    extent->kind = QR_EXTENT_BOOKKEEPING;
    return;
  }
  extent->block_size = qr_block_size(at->slab->cls);
  extent->capacity = (unsigned)(at->stop_block - at->first_block);
  extent->live = (unsigned)qr_live_in_slab(at);
  extent->cpu = at->slab->cpu;
}

void qr_inspect_extents(quarry_t *heap,
                        void (*visit)(void *context, const struct qr_extent *extent),
                        void *context) {
  struct qr_slice slice;
  struct qr_stretch at;
  struct qr_extent extent;
  qr_slice_init(&slice);
  while (qr_slice_next(&heap->pool, &slice)) {
    slice.stop = slice.span->first + slice.span->count; /* at rest, a slice may be a whole span */
    QR_FOR_EACH_STRETCH (&slice, at) {
      qr_extent_of(heap, &at, &extent);
      visit(context, &extent);
    }
    qr_zero(&extent, sizeof extent);
    extent.kind = QR_EXTENT_BOOKKEEPING;
    extent.base = qr_address_of(slice.stop);
    extent.size = slice.span->node.last - extent.base + 1;
    if (extent.size) visit(context, &extent);
  }
}

static void qr_count_lock(struct qr_lock *lock, uint64_t *acquisitions, uint64_t *spins) {
  *acquisitions += qr_load(&lock->turn, QR_RELAXED) / 2;
  *spins += qr_load(&lock->spins, QR_RELAXED);
}

void qr_inspect_counters(quarry_t *heap, struct qr_counters *counters) {
  struct qr_pool *pool = &heap->pool;
  qr_zero(counters, sizeof *counters);
  qr_count_lock(&pool->lock, &counters->pool_acquisitions, &counters->pool_spins);
  counters->held =
      (qr_load(&pool->pages, QR_RELAXED) - qr_load(&pool->free_pages, QR_RELAXED)) * QR_PAGE;
  counters->peak_held = qr_load(&pool->peak_taken, QR_RELAXED) * QR_PAGE;
  for (struct qr_class *cls = heap->classes; cls < heap->classes + QR_CLASSES; cls++)
    qr_count_lock(&cls->lock, &counters->class_acquisitions, &counters->class_spins);
  for (struct qr_cpu *cpu = heap->cpus; cpu < heap->cpus + heap->config.cpus; cpu++) {
    qr_count_lock(&cpu->lock, &counters->cache_acquisitions, &counters->cache_spins);
    counters->refills += qr_load(&cpu->refills, QR_RELAXED);
    counters->steals += qr_load(&cpu->steals, QR_RELAXED);
    counters->remote_frees += qr_load(&cpu->remote_frees, QR_RELAXED);
  }
}

#endif
