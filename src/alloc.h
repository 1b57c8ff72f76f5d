/* Allocation: from a size to a class or a run, and from the fast path to ever slower ones. */
#ifndef QR_ALLOC_H
#define QR_ALLOC_H

#include "steal.h"

/* Of a size above 0; it cannot wrap. */
static inline size_t qr_pages_for(size_t size) { return (size - 1) / QR_PAGE + 1; }

/* What a block of this size must be aligned to, beyond what its class or its pages give it. */
static inline size_t qr_alignment(size_t size, size_t align) {
  return qr_max(align, qr_is_power_of_two(size) ? qr_min(size, QR_MAX_SELF_ALIGN) : 1);
}

/* Called inside the guard, which it leaves. */
QR_INLINE void *qr_take_block(struct qr_cache *cache, unsigned shift) {
  void *block = qr_cache_alloc(cache, shift);
  if (!block) block = qr_stand_in(cache, shift);
  qr_leave(cache);
  if (!block) block = qr_steal_spares(cache, shift);
  return block ? block : qr_last_block(cache, shift);
}

/* Likewise. Huge blocks that were fitted around what the CPUs have parked would be fewer than at
 * boot, so they wait for a drain, unless their alignment leaves them no choice of place. */
QR_INLINE void *qr_take_run(struct qr_cache *cache, size_t size, size_t align, uintptr_t below) {
  struct qr_want want;
  want.pages = qr_pages_for(size);
  want.align = qr_pages_for(qr_alignment(size, align));
  want.limit = below ? qr_page_of(below) : QR_NO_LIMIT;
  bool drain_first = want.pages >= QR_HUGE_PAGES && want.align < want.pages;
  void *block = drain_first ? NULL : qr_run_alloc(cache, &want);
  qr_leave(cache);
  return block ? block : qr_last_run(cache, &want);
}

/* Any request, with size above 0 and align a power of two or 0. */
QR_OUTLINE void *qr_take(quarry_t *heap, size_t size, size_t align, uintptr_t below) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cache *cache = qr_enter_cpu(heap, quarry_port_cpu());
  void *block = !below && qr_max(size, align) <= QR_PAGE
                    ? qr_take_block(cache, heap->class_of[qr_max(size, align)])
                    : qr_take_run(cache, size, align, below);
  quarry_port_irq_restore(irq);
  return block;
}

QR_COLD void *qr_fail(quarry_t *heap) {
  uintptr_t irq = quarry_port_irq_save();
  qr_lock_pool(heap);
  heap->failures++;
  qr_unlock_pool(heap);
  quarry_port_irq_restore(irq);
  return NULL;
}

/* The fast path ends in one of these three by a tail call, so it needs no frame of its own. */

QR_OUTLINE void *qr_alloc_large(quarry_t *heap, size_t size) {
  void *block = qr_take(heap, size, 0, 0);
  return block ? block : qr_fail(heap);
}

QR_OUTLINE void *qr_alloc_entered(struct qr_cache *cache, size_t shift, uintptr_t irq) {
  void *block = NULL;
  if (!shift)
    qr_leave(cache);
  else if (!(block = qr_take_block(cache, (unsigned)shift)))
    qr_fail(cache->heap);
  quarry_port_irq_restore(irq);
  return block;
}

QR_OUTLINE void *qr_alloc_waiting(quarry_t *heap, size_t size, uintptr_t irq, unsigned cpu) {
  return qr_alloc_entered(qr_enter_cpu(heap, cpu), heap->class_of[size], irq);
}

QR_INLINE void *qr_alloc(quarry_t *heap, size_t size) {
  if (qr_unlikely(size > QR_PAGE)) return qr_alloc_large(heap, size);
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = quarry_port_cpu();
  struct qr_cache *cache;
  if (qr_unlikely(!qr_try_enter_cpu(heap, cpu, &cache)))
    return qr_alloc_waiting(heap, size, irq, cpu);
  size_t shift = heap->class_of[size];
  void *block = qr_pop(cache, shift);
  if (qr_unlikely(!block)) return qr_alloc_entered(cache, shift, irq);
  qr_leave(cache);
  quarry_port_irq_restore(irq);
  return block;
}

/* Gives a live run its new length, if the pages behind it allow. Needs a guard. */
QR_COLD bool qr_run_resize(quarry_t *heap, uintptr_t page, size_t pages, size_t new_pages) {
  struct qr_region *region = qr_region_of(heap, qr_address_of(page));
  qr_lock_pool(heap);
  bool fits = new_pages < pages || qr_pool_has(region, page + pages, new_pages - pages);
  if (new_pages < pages)
    qr_pool_give(heap, region, page + new_pages, pages - new_pages);
  else if (fits)
    qr_pool_take(heap, region, page + pages, new_pages - pages);
  if (fits) qr_run_mark_live(region, page, new_pages);
  qr_unlock_pool(heap);
  return fits;
}

/* The same from outside. As a last resort it keeps every cache drained meanwhile, so that no CPU
 * can park the pages behind the run. */
QR_COLD bool qr_resize_run(quarry_t *heap, uintptr_t page, size_t pages, size_t new_pages,
                           bool last_resort) {
  uintptr_t irq = quarry_port_irq_save();
  bool fits;
  if (last_resort) {
    qr_seize_all(heap);
    qr_drain_all(heap);
    fits = qr_run_resize(heap, page, pages, new_pages);
    qr_release_all(heap);
  } else {
    struct qr_cache *cache = qr_enter_cpu(heap, quarry_port_cpu());
    for (unsigned i = 0; i < cache->run_count; i++)
      if (cache->runs[i].page - page < new_pages) qr_runs_return(cache); /* it is in the way */
    fits = qr_run_resize(heap, page, pages, new_pages);
    qr_leave(cache);
  }
  quarry_port_irq_restore(irq);
  return fits;
}

/* Makes a live block of old_size writable bytes serve a request without moving, if it can. */
static bool qr_resize(quarry_t *heap, uintptr_t block, size_t old_size,
                      const struct quarry_request *request, bool last_resort) {
  size_t size = request->size, pages = qr_pages_for(size);
  bool is_run =
      old_size >= QR_PAGE &&
      !qr_load(&qr_header(qr_region_of(heap, block), qr_page_of(block))->state, QR_RELAXED);
  if (block & (qr_alignment(size, request->align) - 1)) return false;
  if (!is_run) return size <= old_size && (!request->below || block + old_size <= request->below);
  if (request->below && qr_page_of(block) + pages > qr_page_of(request->below)) return false;
  return pages == old_size / QR_PAGE ||
         qr_resize_run(heap, qr_page_of(block), old_size / QR_PAGE, pages, last_resort);
}

#endif
