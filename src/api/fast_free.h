/* The fast path of a free, which size classes and object caches share. Whatever is rare ends in a
 * tail call, so that the path needs no stack frame. A NULL cache is the heap itself; is_object says
 * the same as a constant. */
#ifndef QR_FAST_FREE_H
#define QR_FAST_FREE_H

#include "serve.h"

/* The check of an object, whose page must have the start of some block of some slab. */
QR_INLINE uint8_t *qr_live_object(quarry_cache_t *cache, struct qr_page *page, uintptr_t object) {
  uint32_t tag = qr_load(&page->tag, QR_ACQUIRE);
  if (qr_unlikely(!(tag & QR_KIND_SLAB))) return NULL;
  return qr_live_mark(page, tag, object, cache->reciprocal, true, &cache->cls);
}

/* The check of a block of a size class. It also finds the block's magazine. */
QR_INLINE uint8_t *qr_live_block(struct qr_cpu *cpu, struct qr_page *page, uintptr_t block,
                                 struct qr_magazine **magazine) {
  uint32_t tag = qr_load(&page->tag, QR_ACQUIRE);
  *magazine = qr_magazine_at(cpu, (uint8_t)tag);
  return qr_live_mark(page, tag, block, (*magazine)->reciprocal, false, NULL);
}

/* The same for a short run. */
QR_INLINE uint8_t *qr_live_run(struct qr_cpu *cpu, struct qr_page *page, uintptr_t block,
                               struct qr_magazine **magazine) {
  struct qr_view view;
  qr_page_view(page, &view);
  if (block % QR_PAGE || (view.tag & QR_KIND) != QR_KIND_SHORT || view.mark != QR_LIVE) return NULL;
  *magazine = &cpu->magazines[QR_PAGE_CLASS - 1 + view.link];
  return &page->mark;
}

/* The same steps for a block in any region or piece. What does not pass its check here, a bad
 * pointer included, starts again on the slow path. Interrupts are masked, and the CPU is entered if
 * entered says so. */
QR_OUTLINE void qr_free_slowly(quarry_t *heap, uintptr_t block, uintptr_t irq,
                               quarry_cache_t *cache, struct qr_cpu *entered) {
  struct qr_cpu *cpu = entered ? entered : qr_enter(heap, qr_cpu_number());
  struct qr_page *page = qr_page_anywhere(cpu, block);
  struct qr_magazine *magazine = cache ? &cache->magazines[cpu->number] : NULL;
  uint8_t *mark = NULL;
  if (page)
    mark = cache ? qr_live_object(cache, page, block) : qr_live_block(cpu, page, block, &magazine);
  if (page && !mark && !cache) mark = qr_live_run(cpu, page, block, &magazine);
  if (mark) {
    qr_park(cpu, block, irq, magazine, mark, page);
  } else {
    qr_done(cpu, irq);
    qr_layer_free(heap, cache, block, NULL);
  }
}

/* A block's descriptor, if the index's first table or the CPU's home has it; else NULL. The index
 * comes first, since a heap that borrows has most of its blocks in pieces. */
QR_INLINE struct qr_page *qr_page_nearby(quarry_t *heap, size_t number, struct qr_cpu *cpu,
                                         uintptr_t block, bool is_object) {
  uintptr_t nth = qr_page_of(block);
  __asm__("" : "+r"(nth)); /* or gcc shifts the address anew for each use */
  const struct qr_span *piece = NULL;
  struct qr_page *page;
  if (qr_unlikely(qr_differs(&heap->pool.index, NULL)))
    piece = qr_zones_find(qr_load(&heap->pool.index, QR_ACQUIRE), nth);
  if (piece) {
    page = qr_descriptor(piece, nth);
  } else {
    if (is_object) cpu = &heap->cpus[number]; /* only here has an object any use for it */
    if (qr_unlikely(!qr_is_home(cpu, block))) return NULL;
    page = (struct qr_page *)(cpu->home.origin + nth * sizeof *page);
  }
  if (!page) __builtin_unreachable();
  return page;
}

QR_INLINE void qr_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block, bool is_object) {
  uintptr_t irq = quarry_port_irq_save();
  unsigned number = qr_cpu_number();
  struct qr_cpu *cpu = NULL;
  struct qr_page *page;
  struct qr_magazine *magazine;
  uint8_t *mark;
  if (qr_unlikely(!qr_try_enter(heap, number, &cpu))) {
    qr_free_slowly(heap, block, irq, cache, NULL);
    return;
  }
  if (qr_unlikely(!(page = qr_page_nearby(heap, number, cpu, block, is_object))) ||
      qr_unlikely(!(mark = is_object ? qr_live_object(cache, page, block)
                                     : qr_live_block(cpu, page, block, &magazine)))) {
    qr_free_slowly(is_object ? cache->heap : cpu->heap, block, irq, cache,
                   is_object ? qr_if_locked(cpu) : cpu);
    return;
  }
  if (is_object) magazine = qr_cache_magazine(cache, number);
  /* The load comes before the mark's store, which it would otherwise wait for. */
  qr_word top = magazine->top;
  if (qr_unlikely(qr_differs(&page->owner, (uint8_t)number)) ||
      qr_unlikely(!qr_has_space(magazine, top))) {
    qr_park(is_object ? &cache->heap->cpus[number] : cpu, block, irq, magazine, mark, page);
    return;
  }
  qr_store(mark, QR_FREE, QR_RELAXED);
  qr_push_at(magazine, top, block, mark);
  qr_done(cpu, irq);
}

#endif
