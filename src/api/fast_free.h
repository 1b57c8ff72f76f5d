/* The fast path of a free, which size classes and object caches share. Whatever is rare ends in a
 * tail call, so that the path needs no stack frame. Below qr_free, interrupts are masked and the
 * CPU with this number is entered. A NULL cache is the heap itself; is_object says the same as a
 * constant.
 */
#ifndef QR_FAST_FREE_H
#define QR_FAST_FREE_H

#include "serve.h"

/* What the check has not passed: a short run, or else whatever must start again on the slow path, a
 * bad pointer included. The page is NULL if none is known. */
QR_OUTLINE void qr_free_other(struct qr_cpu *cpu, uintptr_t block, uintptr_t irq,
                              quarry_cache_t *cache, struct qr_page *page) {
  if (page && !cache && block % QR_PAGE == 0) {
    struct qr_view view;
    qr_page_view(page, &view);
    if ((view.tag & QR_KIND) == QR_KIND_SHORT && view.mark == QR_LIVE) {
      qr_store(&page->mark, QR_FREE, QR_RELAXED);
      qr_park(cpu, block, irq, &cpu->magazines[QR_PAGE_CLASS - 1 + view.link], &page->mark, false);
      return;
    }
  }
  qr_done(cpu, irq);
  qr_layer_free(cpu->heap, cache, block, NULL);
}

/* The check of an object, whose page must have the start of some block of some slab. */
QR_INLINE uint8_t *qr_live_object(quarry_cache_t *cache, struct qr_page *page, uintptr_t object) {
  uint32_t tag = qr_load(&page->tag, QR_ACQUIRE);
  if (qr_unlikely(!(tag & QR_KIND_SLAB))) return NULL;
  return qr_live_mark(page, tag, object, cache->reciprocal, true, &cache->cls);
}

/* An object's fast path has no use for the CPU's address, so its slow ends work that out. */
QR_INLINE struct qr_cpu *qr_cpu_of(struct qr_cpu *cpu, quarry_cache_t *cache, size_t number,
                                   bool is_object) {
  return is_object ? &cache->heap->cpus[number] : cpu;
}

QR_INLINE void qr_free_object_in(struct qr_cpu *cpu, uintptr_t block, uintptr_t irq,
                                 quarry_cache_t *cache, struct qr_page *page, size_t number) {
  uint8_t *mark = qr_live_object(cache, page, block);
  struct qr_magazine *magazine = qr_cache_magazine(cache, number);
  if (qr_unlikely(!mark)) {
    qr_free_other(qr_cpu_of(cpu, cache, number, true), block, irq, cache, page);
    return;
  }
  qr_store(mark, QR_FREE, QR_RELAXED);
  if (qr_unlikely(qr_differs(&page->owner, (uint8_t)number)))
    qr_park_remote(qr_cpu_of(cpu, cache, number, true), block, irq, magazine, mark, page);
  else if (qr_unlikely(!qr_push_to(magazine, block, mark, false)))
    qr_flush(qr_cpu_of(cpu, cache, number, true), block, irq, magazine, mark, false);
  else
    qr_done(cpu, irq);
}

QR_INLINE void qr_free_in(struct qr_cpu *cpu, uintptr_t block, uintptr_t irq, quarry_cache_t *cache,
                          struct qr_page *page, size_t number, bool is_object) {
  if (is_object) {
    qr_free_object_in(cpu, block, irq, cache, page, number);
    return;
  }
  uint32_t tag = qr_load(&page->tag, QR_ACQUIRE);
  struct qr_magazine *magazine = qr_magazine_at(cpu, (uint8_t)tag);
  uint8_t *mark = qr_live_mark(page, tag, block, magazine->reciprocal, false, NULL);
  if (qr_unlikely(!mark))
    qr_free_other(cpu, block, irq, cache, page);
  else
    qr_put_away(cpu, block, irq, magazine, mark, page, (unsigned)number);
}

/* The span of a block outside the CPU's home, or NULL. A region becomes the new home. */
QR_OUTLINE struct qr_span *qr_move_home(struct qr_cpu *cpu, uintptr_t block) {
  struct qr_span *span = qr_span_of(&cpu->heap->pool, block);
  if (!span || !qr_hands_out(span, qr_page_of(block))) return NULL;
  if (!span->borrowed) qr_store(&cpu->home, span, QR_RELAXED);
  return span;
}

QR_OUTLINE void qr_free_anywhere(struct qr_cpu *cpu, uintptr_t block, uintptr_t irq,
                                 quarry_cache_t *cache) {
  const struct qr_span *span = qr_is_home(cpu->home, block) ? cpu->home : qr_move_home(cpu, block);
  if (span)
    qr_free_in(cpu, block, irq, cache, qr_descriptor(span, qr_page_of(block)), cpu->number, cache);
  else
    qr_free_other(cpu, block, irq, cache, NULL);
}

QR_OUTLINE void qr_free_waiting(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                                uintptr_t irq) {
  qr_free_anywhere(qr_enter(heap, qr_cpu_number()), block, irq, cache);
}

/* A block's descriptor, if the index's first table or the CPU's home has it; else NULL. The index
 * comes first, since a heap that borrows has most of its blocks in pieces. */
QR_INLINE struct qr_page *qr_page_nearby(quarry_t *heap, struct qr_cpu *cpu, uintptr_t block,
                                         quarry_cache_t *cache, size_t number, bool is_object) {
  uintptr_t page = qr_page_of(block);
  __asm__("" : "+r"(page)); /* or gcc shifts the address anew for each use */
  const struct qr_span *span = NULL;
  if (qr_unlikely(qr_differs(&heap->pool.index, NULL)))
    span = qr_zones_find(qr_load(&heap->pool.index, QR_ACQUIRE), page);
  if (!span) {
    span = qr_cpu_of(cpu, cache, number, is_object)->home;
    if (qr_unlikely(page - span->first >= span->count)) return NULL;
  }
  struct qr_page *found = qr_descriptor(span, page);
  if (!found) __builtin_unreachable();
  return found;
}

QR_INLINE void qr_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block, bool is_object) {
  uintptr_t irq = quarry_port_irq_save();
  unsigned number = qr_cpu_number();
  struct qr_cpu *cpu;
  if (qr_unlikely(!qr_try_enter(heap, number, &cpu))) {
    qr_free_waiting(heap, cache, block, irq);
    return;
  }
  struct qr_page *page = qr_page_nearby(heap, cpu, block, cache, number, is_object);
  if (qr_unlikely(!page))
    qr_free_anywhere(qr_cpu_of(cpu, cache, number, is_object), block, irq, cache);
  else
    qr_free_in(cpu, block, irq, cache, page, number, is_object);
}

#endif
