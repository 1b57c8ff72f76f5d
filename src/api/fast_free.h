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
QR_INLINE uint8_t *qr_live_object(const struct qr_magazine *magazine, quarry_cache_t *cache,
                                  struct qr_page *page, uintptr_t object) {
  uint32_t tag = qr_load(&page->tag, QR_ACQUIRE);
  if (qr_unlikely(!(tag & QR_KIND_SLAB))) return NULL;
  return qr_live_mark(page, tag, object, magazine->reciprocal, true, &cache->cls);
}

QR_INLINE void qr_free_in(struct qr_cpu *cpu, uintptr_t block, uintptr_t irq, quarry_cache_t *cache,
                          struct qr_page *page, unsigned number, bool is_object) {
  struct qr_magazine *magazine;
  uint8_t *mark;
  if (is_object) {
    magazine = &cache->magazines[number];
    mark = qr_live_object(magazine, cache, page, block);
  } else {
    uint32_t tag = qr_load(&page->tag, QR_ACQUIRE);
    magazine = qr_magazine_at(cpu, (uint8_t)tag);
    mark = qr_live_mark(page, tag, block, magazine->reciprocal, false, NULL);
  }
  if (qr_unlikely(!mark))
    qr_free_other(cpu, block, irq, cache, page);
  else
    qr_put_away(cpu, block, irq, magazine, mark, page, number);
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

QR_INLINE void qr_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block, bool is_object) {
  uintptr_t irq = quarry_port_irq_save();
  unsigned number = qr_cpu_number();
  struct qr_cpu *cpu;
  if (qr_unlikely(!qr_try_enter(heap, number, &cpu))) {
    qr_free_waiting(heap, cache, block, irq);
    return;
  }
  const struct qr_span *span = cpu->home;
  uintptr_t nth = qr_page_of(block) - span->first;
  if (qr_unlikely(nth >= span->count)) {
    if (qr_unlikely(!(span = qr_index_find(&heap->pool.index, qr_page_of(block), false)))) {
      qr_free_anywhere(cpu, block, irq, cache);
      return;
    }
    nth = qr_page_of(block) - span->first;
  }
  qr_free_in(cpu, block, irq, cache, &span->pages[nth], number, is_object);
}

#endif
