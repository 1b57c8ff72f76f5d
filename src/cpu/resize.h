/* Making a live block serve another request without a second block. */
#ifndef QR_RESIZE_H
#define QR_RESIZE_H

#include "take.h"

/* Where a run at start, of this many pages, could lie as an order's run, over its own pages and the
 * free ones next to them; or 0. Unless it may slide down, that is start itself. */
QR_INLINE uintptr_t qr_run_fit(const struct qr_span *span, uintptr_t start, size_t pages,
                               const struct qr_order *order, bool may_slide) {
  uintptr_t stop = start + qr_min(order->pages, span->first + span->count - start);
  if (stop > start + pages) stop = qr_tree_scan(&span->tree, start + pages, stop, true);
  stop = qr_min(stop, order->limit);
  uintptr_t fit = (stop - order->pages) & ~(order->align - 1);
  if (stop < span->first + order->pages || fit < span->first) return 0;
  if (fit == start) return fit;
  return may_slide && fit + order->pages > start &&
                 qr_tree_scan(&span->tree, fit, start, true) == start
             ? fit
             : 0;
}

/* Makes a live block of whole pages the run from fit to stop. It needs the pool's lock. */
QR_COLD void qr_run_reshape(struct qr_pool *pool, struct qr_found *found, uintptr_t fit,
                            uintptr_t stop) {
  struct qr_span *span = found->span;
  uintptr_t start = qr_page_of(found->base), old_stop = start + found->size / QR_PAGE;
  if (found->cls) qr_class_count(found->cls, start - old_stop, -(size_t)1);
  if (fit < start) {
    qr_store(found->mark, QR_FREE, QR_RELAXED);
    qr_run_record(span, start, old_stop - start, 0, 0);
    qr_pool_flip(pool, span, fit, start - fit, true);
  }
  qr_run_record(span, fit, fit < start ? 0 : old_stop - start, stop - fit, QR_KIND_RUN);
  if (stop != old_stop)
    qr_pool_flip(pool, span, qr_min(stop, old_stop),
                 stop > old_stop ? stop - old_stop : old_stop - stop, stop > old_stop);
  found->base = qr_address_of(fit), found->size = qr_address_of(stop - fit);
  found->cls = NULL, found->mark = &qr_descriptor(span, fit)->mark;
  qr_store(found->mark, QR_LIVE, QR_RELAXED);
}

/* Makes a block that qr_locate has found live hold size bytes for an order, if it can, and updates
 * found. As a last resort it keeps every CPU drained meanwhile, so that none can park the pages
 * next to the block, and the block may come to start lower. It then still has all its old pages:
 * the caller must move the contents down, and resize it again. */
QR_COLD bool qr_resize(quarry_t *heap, struct qr_found *found, size_t size, uintptr_t below,
                       const struct qr_order *order, bool last_resort) {
  bool placed = !(found->base & (order->block_align - 1)) &&
                (!below || found->base + found->size - 1 < below);
  if (found->cls && qr_has_slabs(found->cls))
    return found->cls->number && placed && size <= found->size;
  uintptr_t start = qr_page_of(found->base), stop = start + found->size / QR_PAGE;
  if (placed && order->pages == stop - start) return true;
  if (order->pages > found->span->count) return false;
  uintptr_t irq = last_resort ? qr_all_begin(heap) : quarry_port_irq_save();
  struct qr_cpu *cpu = last_resort ? NULL : qr_enter(heap, qr_cpu_number());
  if (cpu) qr_hold(cpu);
  if (!cpu) qr_drain(heap, NULL);
  qr_lock_pool(&heap->pool);
  uintptr_t fit = qr_run_fit(found->span, start, stop - start, order, last_resort);
  if (fit)
    qr_run_reshape(&heap->pool, found, fit, qr_max(fit + order->pages, fit < start ? stop : 0));
  qr_unlock_pool(&heap->pool);
  if (cpu) qr_cpu_end(cpu, irq);
  if (!cpu) qr_all_end(heap, irq);
  return fit;
}

#endif
